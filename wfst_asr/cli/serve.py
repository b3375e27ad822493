"""`wfst-asr serve`: recognition over WebSocket and HTTP."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.io.errors import InputError, require
from wfst_asr.recognition.live.endpoint import Endpointing
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.settings import Limits, Settings

_limit = partial(typer.Option, rich_help_panel="Limits")


def command(
    host: Annotated[str, typer.Option(help="0.0.0.0 lets other machines in.")] = Settings.host,
    port: Annotated[int, typer.Option(help="0 takes any that is free.")] = Settings.port,
    wyoming_port: Annotated[
        int | None, typer.Option(help="Also serve Home Assistant here. It is usually 10300.")
    ] = None,
    api_key: Annotated[
        str | None, typer.Option(envvar="WFST_ASR_API_KEY", help="Clients must send it.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(help="A site whose pages may call the server. Repeatable.")
    ] = None,
    model: Annotated[
        list[Path] | None,
        typer.Option(help="A model's file or name. With several, a client's language picks one."),
    ] = None,
    graph: options.GraphPath = None,
    grammar: options.Grammar = None,
    slot: options.Slots = None,
    fallback: options.Fallback = False,
    keywords: Annotated[Path | None, typer.Option(help="Wyoming's wake words, one a line.")] = None,
    reject: options.Reject = None,
    hotwords: options.HotwordsPath = None,
    speech_only: options.SpeechOnly = True,
    rate: Annotated[
        int | None,
        typer.Option(help="Of a stream that states none. By default, 8 or 16 kHz by ear."),
    ] = Settings.rate,
    silence: Annotated[
        float, typer.Option(help="Seconds of silence that end an utterance.")
    ] = Endpointing.silence,
    written: options.Written = False,
    script: options.ScriptOption = options.Script.simplified,
    fillers: options.Fillers = True,
    proposals: options.Proposals = True,
    jobs: options.Jobs = None,
    max_clients: Annotated[int, _limit(help="Streams and uploads at once.")] = Limits.clients,
    max_upload_mb: Annotated[float, _limit(help="The size of an upload.")] = Limits.upload_mb,
    max_upload_seconds: Annotated[
        float, _limit(help="The duration of an upload.")
    ] = Limits.upload_seconds,
    max_stream_seconds: Annotated[
        float, _limit(help="The audio on one WebSocket.")
    ] = Limits.stream_seconds,
    max_hold_seconds: Annotated[
        float, _limit(help="Without audio, on a WebSocket that answers pings.")
    ] = Limits.hold_seconds,
    max_characters: Annotated[
        int, _limit(help="A client's grammar, lists and hot words together.")
    ] = Limits.characters,
    max_arcs: Annotated[int, _limit(help="A client's grammar, written out.")] = Limits.arcs,
    timeout: Annotated[float, _limit(help="Seconds that a client may stall.")] = Limits.timeout,
    grace: Annotated[float, _limit(help="Seconds that streams get after SIGTERM.")] = Limits.grace,
) -> None:
    """Serve Vosk's WebSocket protocol, OpenAI's transcription API, Wyoming and a page."""
    limits = Limits(
        clients=max_clients,
        upload_mb=max_upload_mb,
        upload_seconds=max_upload_seconds,
        stream_seconds=max_stream_seconds,
        hold_seconds=max_hold_seconds,
        characters=max_characters,
        arcs=max_arcs,
        timeout=timeout,
        grace=grace,
    )
    settings = Settings(
        host=host,
        port=port,
        wyoming_port=wyoming_port,
        api_key=api_key,
        origins=tuple(allow_origin or ()),
        limits=limits,
        jobs=jobs,
        rate=rate,
        reject=reject is not False,
        fallback=fallback,
        endpointing=Endpointing(silence),
        written=written,
        script=script.value,
        keywords=keywords,
        slots=options.slot_files(slot),
    )
    options.check_rejection(reject, None, fallback)
    extra = "server" if wyoming_port is None else "home-assistant"
    try:
        from wfst_asr.server.run import serve

        if wyoming_port is not None:
            import wyoming  # noqa: F401
    except ModuleNotFoundError as error:
        cure = f"in the project's folder, run: pip install '.[{extra}]'"
        raise InputError(f"serve needs {error.name}, of wfst-asr[{extra}]; {cure}") from error
    reject = reject if graph else None  # A graph of an LM rejects only when it is asked to.
    load = partial(
        Recognizer.load,
        fallback=fallback,
        speech_only=speech_only,
        fillers=fillers,
        proposals=proposals,
    )
    first, others = (model[0], model[1:]) if model else (None, [])

    def recognizers() -> dict[str, Recognizer]:
        own = load(
            first,
            graph=graph,
            grammar=grammar,
            reject=reject,
            hotwords=hotwords,
            slots=settings.slots,
        )
        named = {"wfst-asr": own} | {path.stem: load(path) for path in others}
        require(len(named) > len(others), "two of the models have one name; rename a file")
        return named

    serve(recognizers, settings)
