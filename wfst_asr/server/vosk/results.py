"""Final results in the form that Vosk gives them."""

from collections.abc import Sequence
from heapq import nlargest
from itertools import product
from typing import Any, NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.formats.transcripts import meaning_record
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.recognition import foreign
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.server.vosk.config import Config

Record = dict[str, Any]


class _Sentence(NamedTuple):
    confidence: float
    words: tuple[Word, ...]


def final_result(finals: Sequence[Transcript], config: Config) -> Record:
    """A message gets one reply, however many utterances it ends."""
    utterances = [final for final in finals if final.words]
    if config.max_alternatives:
        sentences = _alternatives(utterances, config.max_alternatives)
        record: Record = {"alternatives": [_alternative(each, config) for each in sentences]}
    else:
        record = _spelled_out([word for each in utterances for word in each.words], config)
    if not config.phrase_list:
        record |= meaning_record(Transcript.joined(finals))
    if len(utterances) == 1 and config.written:
        record["spoken"] = utterances[0].spoken
    if any(final.foreignness > 0 and not final.words for final in finals):
        record["warning"] = foreign.MESSAGE
    if len(utterances) > 1:
        record["utterances"] = [final_result([each], config) for each in utterances]
    return record


def _alternatives(utterances: Sequence[Transcript], count: int) -> list[_Sentence]:
    best = [_Sentence(1.0, ())]
    for utterance in utterances:
        own = [_Sentence(each.confidence or 0.0, each.words) for each in utterance.alternatives]
        pairs = product(best, own or [_Sentence(1.0, utterance.words)])
        joined = (_Sentence(a.confidence * b.confidence, a.words + b.words) for a, b in pairs)
        best = nlargest(count, joined, key=lambda sentence: sentence.confidence)
    return best


def _alternative(sentence: _Sentence, config: Config) -> Record:
    record = _spelled_out(sentence.words, config)
    for word in record.get("result", ()):
        del word["conf"]
    return {"confidence": round(float(sentence.confidence), 6), **record}


def _spelled_out(words: Sequence[Word], config: Config) -> Record:
    text = (join_words if config.written else " ".join)(word.text for word in words)
    if not (words and config.words):
        return {"text": text}
    timed = [
        {
            "conf": round(float(word.confidence), 3),
            "end": word.end_seconds,
            "start": word.start_seconds,
            "word": word.text,
        }
        for word in words
    ]
    return {"result": timed, "text": text}
