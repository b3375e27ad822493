"""The answer to `describe`: only what this server was started with."""

from typing import Any

from wyoming import info

from wfst_asr import __version__
from wfst_asr.server.options import Options
from wfst_asr.server.service import Service

_REGIONS = {"zh": ["zh-CN", "zh-TW"]}  # In Home Assistant, zh-HK is Cantonese.


def described(service: Service) -> info.Info:
    def model(name: str, code: str) -> dict[str, Any]:
        return _artifact(name) | {"languages": [code, *_REGIONS.get(code, ())]}

    (first, code), own = next(iter(service.languages.items())), _artifact("wfst-asr")
    asr = info.AsrProgram(
        **own,
        models=[info.AsrModel(**model(*each)) for each in service.languages.items()],
        supports_transcript_streaming=True,
        prefers_auto_gain_enabled=False,
        prefers_noise_reduction_enabled=False,
    )
    names = (
        dict.fromkeys(k.typed for k in service.spotter.judge.keywords) if service.spotter else ()
    )
    wake = [info.WakeModel(**model(name, code), phrase=name) for name in names]
    intent = info.IntentProgram(**own, models=[info.IntentModel(**model(first, code))])
    return info.Info(
        asr=[asr],
        wake=[info.WakeProgram(**own, models=wake)] if wake else [],
        intent=[] if service.open_slots(Options()) is None else [intent],
    )


def _artifact(name: str) -> dict[str, Any]:
    shared = {"attribution": info.Attribution("wfst-asr", ""), "version": __version__}
    return {"name": name, "description": name, "installed": True, **shared}
