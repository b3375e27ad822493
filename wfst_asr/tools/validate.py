"""Find every problem in a corpus, a lexicon and a language model before a long job starts."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wfst_asr.corpus.normalise import is_tag
from wfst_asr.corpus.read import scan_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.graph.wording import wording
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import read_text
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, scan_lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.matching import missing_words, respelled
from wfst_asr.lm.ngram import NgramModel

_SHORTEST_PHONE = 0.03  # seconds: three HMM states of one frame each
_FULL_SCALE = 0.99
_CLIPPED_SHARE = 0.01


@dataclass
class Report:
    """Errors stop a job, or lose an utterance or a word. Warnings may cost accuracy."""

    summary: list[str] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)
    warnings: list[InputError] = field(default_factory=list)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Note an error that ends one check, so that the others still run."""
        try:
            yield
        except InputError as error:
            self.errors.append(error)


def validate(
    corpus: Path | None = None,
    lexicon: Path | Lexicon | None = None,
    lm: Path | None = None,
    phones: Collection[str] | None = None,
    audio: bool = True,
    language: Language | str | None = None,
) -> Report:
    """Check whichever are given, each alone and against the others. `phones` are the model's.

    Without a `language` or its name, the lexicon says what it is.
    """
    report = Report()
    words = _check_lexicon(lexicon, phones, report) if isinstance(lexicon, Path) else lexicon
    if not isinstance(language, Language):
        language = Language.of(words or Lexicon({}), language)
    if words:
        tones = " ".join(language.tones.names) or "none"
        report.summary.append(f"language: {language.name or 'not recorded'}; tones: {tones}")
    model = _check_lm(lm, words, report) if lm else None
    if corpus:
        with report.catching():
            utterances = scan_corpus(corpus, report.errors)
            speakers = {utterance.speaker for utterance in utterances}
            report.summary.append(f"corpus: {len(utterances)} utterances, {len(speakers)} speakers")
            lengths = _check_transcripts(
                corpus, utterances, words, model, language, report, phones is None
            )
            if audio:
                _check_audio(utterances, lengths, report)
    return report


def _check_lexicon(path: Path, phones: Collection[str] | None, report: Report) -> Lexicon | None:
    with report.catching():
        lexicon = scan_lexicon(read_text(path), path, phones, report.errors)
        report.summary.append(f"lexicon: {len(lexicon)} words, {len(lexicon.phones)} phones")
        return lexicon or None
    return None


def _check_lm(path: Path, lexicon: Lexicon | None, report: Report) -> NgramModel | None:
    with report.catching():
        lm = read_lm(path, report.errors)
        report.summary.append(f"language model: order {lm.order}, {len(lm.words)} words")
        lm = respelled(lm, lexicon.entries) if lexicon else lm
        if lexicon and (missing := missing_words(lm.words, lexicon.entries, path)):
            message = f"{len(missing)} words are not in the lexicon: {examples(missing)}"
            report.warnings.append(InputError(message, path))
        return lm
    return None


def _check_transcripts(
    path: Path,
    utterances: Sequence[Utterance],
    lexicon: Lexicon | None,
    lm: NgramModel | None,
    language: Language,
    report: Report,
    for_training: bool,
) -> dict[str, int]:
    """Returns the fewest phones that each transcript can be said with."""
    if lexicon:
        lexicon = language.with_phonetic_words(lexicon, (u.text or "" for u in utterances))
    normalise = language.normaliser(lexicon.entries if lexicon else ())
    texts = {u.id: normalise(u.text or "") for u in utterances}
    if blank := [key for key, text in texts.items() if not text]:
        message = f"{len(blank)} utterances have no transcript: {examples(blank)}"
        report.warnings.append(InputError(message, path))
    if lexicon is None:
        return {}
    segmenter = Segmenter(lexicon, lm.unigram_costs() if lm else None)
    sentences = {
        u.id: wording(u.text or "", segmenter.split, lexicon, normalise) for u in utterances
    }
    counts = Counter(word for words in sentences.values() for word in words)
    first_use = {word: key for key, words in reversed(sentences.items()) for word in words}
    for word, count in counts.most_common():
        if word not in lexicon and not is_tag(word):
            message = f"{word} is not in the lexicon ({count} times, first in {first_use[word]})"
            report.errors.append(InputError(message, path))
    known = [word for word, _ in counts.most_common() if word in lexicon]
    if lm and (missing := [word for word in known if word not in lm]):
        message = f"{len(missing)} words are not in the language model: {examples(missing)}"
        report.warnings.append(InputError(message, path))
    if for_training and known and (unsaid := lexicon.phones_lacking_in(known)):
        message = f"no transcript has these phones, so they cannot be learnt: {' '.join(unsaid)}"
        report.warnings.append(InputError(message, path))
    fewest = {word: min(len(v.phones) for v in lexicon.entries[word]) for word in known}
    return {key: sum(fewest.get(word, 0) for word in words) for key, words in sentences.items()}


def _check_audio(utterances: Sequence[Utterance], lengths: dict[str, int], report: Report) -> None:
    total = 0.0
    for utterance in utterances:
        with report.catching():
            total += _check_recording(utterance, lengths.get(utterance.id, 0), report)
    report.summary.append(f"audio: {total / 60:.1f} minutes")


def _check_recording(utterance: Utterance, phones: int, report: Report) -> float:
    samples = clipped = sounding = 0
    for block in utterance.blocks():
        samples += len(block)
        clipped += int(np.count_nonzero(np.abs(block) >= _FULL_SCALE))
        sounding += int(np.count_nonzero(block))
    seconds = samples / SAMPLE_RATE

    def note(problems: list[InputError], message: str) -> None:
        problems.append(InputError(f"{utterance.id} {message}", utterance.audio))

    if seconds < _SHORTEST_PHONE * max(phones, 1):
        needed = f"the {phones} phones of its transcript" if phones else "speech"
        note(report.errors, f"lasts {seconds:.2f} s, too short for {needed}")
    elif not sounding:
        note(report.errors if phones else report.warnings, "is completely silent")
    elif clipped > _CLIPPED_SHARE * samples:
        note(report.warnings, f"is clipped in {clipped / samples:.0%} of its samples")
    if utterance.end is not None and (beyond := utterance.end - utterance.start - seconds) > 0.1:
        note(report.warnings, f"ends {beyond:.2f} s after the recording does")
    return seconds
