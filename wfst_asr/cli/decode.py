"""`wfst-asr decode`: a corpus to lattices."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.inputs import with_streams
from wfst_asr.cli import options
from wfst_asr.corpus.channels import read_choice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.segmenter import make_segmenter
from wfst_asr.io import origins
from wfst_asr.io.errors import InputError
from wfst_asr.io.settings import overridden
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import chosen_graph, has_own_lexicon, has_own_lm, own_graph
from wfst_asr.recognition.calls import split_calls
from wfst_asr.recognition.commands import CommandFinder
from wfst_asr.recognition.corpus.decode import Decoding
from wfst_asr.recognition.corpus.folder import DecodeFolder, ModelId
from wfst_asr.recognition.corpus.writer import folder_outputs, writing
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.foreign import LanguageCheck
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.runtime.executor import make_executor

log = logging.getLogger(__name__)


def command(
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The folder for `text` and the lattices.")],
    model: options.ModelPath = None,
    graph: options.GraphPath = None,
    slot: options.Slots = None,
    beam: Annotated[float | None, typer.Option(help="Wider is slower and surer.")] = None,
    lattice_beam: Annotated[float | None, typer.Option(help="Wider keeps more paths.")] = None,
    max_active: Annotated[int | None, typer.Option(help="The most tokens in a frame.")] = None,
    lm_weight: options.LmWeight = None,
    insertion_penalty: options.InsertionPenalty = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    channel: options.Channels = None,
    stream: options.Streams = None,
    speech_only: options.SpeechOnly = True,
    reject: options.Reject = None,
    reject_threshold: options.RejectThreshold = None,
    fallback: options.Fallback = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Decode a corpus to lattices. Settings that are not given are the model's."""
    options.check_rejection(reject, reject_threshold, fallback)
    utterances, loaded = split_calls(read_corpus(corpus), read_choice(channel)), Model.load(model)
    utterances = with_streams(utterances, stream)
    made_from = [origins.of_corpus(corpus, utterances)]
    outputs = folder_outputs("decode", out, made_from, overwrite)
    executor = make_executor(jobs, scheduler)
    search = loaded.settings.search
    given = {"lm_weight": lm_weight, "insertion_penalty": insertion_penalty}
    weights = overridden(search.weights, **given)
    search = overridden(
        search, beam=beam, lattice_beam=lattice_beam, max_active=max_active, weights=weights
    )
    chosen, slots, ready = chosen_graph(loaded, graph), options.slot_files(slot), None
    if slots or chosen.origin.grammar:
        from wfst_asr.recognition.grammars import with_slots

        chosen, ready = with_slots(loaded, chosen, slots)
    acoustic = loaded.acoustic.by_sound if chosen.origin.is_grammar else loaded.acoustic
    first_pass = FirstPass(acoustic, chosen, search)
    segmenter = make_segmenter(speech_only, len(acoustic.units.phones))
    finder = free = None
    if chosen.origin.is_grammar or reject or reject_threshold is not None:
        rejector = Rejector(loaded, reject_threshold)
        free = FirstPass(acoustic, own_graph(loaded), search) if fallback else None
        finder = CommandFinder(segmenter, first_pass, rejector, reject is not False, ready, free)
    folder = DecodeFolder(
        out,
        utterances,
        ModelId.of(loaded, model),
        graph and graph.absolute(),
        search,
        has_own_lm(loaded, chosen),
        chosen.origin.added_words,
        weights,
        loaded.settings.calibration,
        given_weights={name: value for name, value in given.items() if value is not None},
        graph_digest=chosen.digest,
        own_lexicon=has_own_lexicon(loaded, chosen),
        has_grammar=chosen.origin.is_grammar,
        has_dictation=fallback or chosen.sites > 0,
        slots={name: file.absolute() for name, file in slots.items()},
    )

    with writing(folder, outputs) as writer:
        store = None if scheduler else writer.store  # Other machines may not see the folder.
        check = LanguageCheck.of(loaded, (free or first_pass).graph) if speech_only else None
        decoding = Decoding(first_pass, segmenter, store, finder, check)
        for utterance, result in decoding.run(utterances, executor):
            if isinstance(result, InputError):
                log.error("%s: %s", utterance.id, result)
                continue
            if not all(part.complete for part in result):
                log.warning("%s: no path reached the end of the graph; kept the best", utterance.id)
            if finder and not any(part.words for part in result):
                log.warning("%s: no sentence of the grammar was said", utterance.id)
            writer.add(utterance, result)
        writer.commit()
    options.exit_if_any_failed(len(utterances) - len(writer), utterances)
