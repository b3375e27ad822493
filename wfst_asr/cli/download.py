"""`wfst-asr download`: fetch what a model needs, for later use offline."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.io.cache import cache_folder
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognizer import pretrained_networks

log = logging.getLogger(__name__)


def command(
    name: Annotated[Path, typer.Argument(help=f"{' or '.join(NAMED)}, or a model of your own.")],
) -> None:
    """Fetch and convert the pretrained networks that a model needs, for later use offline."""
    model = Model.load(name)
    networks = pretrained_networks(model, SecondPass.assemble(model))
    for network in networks:
        network.prepare()
    if networks:
        log.info("%s is ready, and needs no network while %s is kept", name, cache_folder())
    else:
        log.info("%s needs no download", name)
