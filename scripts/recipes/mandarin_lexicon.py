"""The bundled Mandarin lexicon: lm/lexicon.txt, and its words' lm/frequencies.lm."""

import logging
import re
import string
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import log
from pathlib import Path

import numpy as np
from mandarin_text import SOURCES, read_text_of
from mandarin_words import WordLists
from pypinyin.contrib.tone_convert import to_tone3
from pypinyin.seg.simpleseg import seg as known_phrases

from wfst_asr.chinese.phones import split_tone, syllables
from wfst_asr.chinese.pinyin import syllable_phones
from wfst_asr.chinese.text import has_han
from wfst_asr.io import atomic
from wfst_asr.lexicon.g2p import (
    Phones,
    erhua_readings,
    fit,
    pronounce,
)
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import read_lm, write_lm
from wfst_asr.lm.ngram import END, MARKERS, ROOT, NgramModel, Ngrams, advance

logger = logging.getLogger("mandarin_lexicon")

NEW_WORDS, BORROWED_WORDS = 20_000, 600
LONGEST_WORD = 6
COUNTED_LINES = 40_000
# The shares of the word frequencies. Each of THUOCL's topics has at most its share.
JIEBA_SHARE, TEXT_SHARE, PLACES_SHARE, TOPIC_SHARE = 0.5, 0.3, 0.005, 0.05
SENTENCE_END, LEAST_FREQUENCY = 0.1, 2e-8

ADDED_PROBABILITY, LEAST_PROBABILITY = 0.3, 0.1
# Readings that a character has only in names or in talk (model-labelled).
SPECIAL_READINGS = {
    "区": "ou1", "单": "sh an4", "任": "r en2", "解": "x ie4", "查": "zh a1", "仇": "q iou2",
    "朴": "p iao2", "华": "h ua4", "燕": "ian1", "纪": "j i3", "盖": "g e3", "缪": "m iao4",
    "翟": "zh ai2", "覃": "q in2", "召": "sh ao4", "尉": "v4", "宁": "n ing4", "蔚": "v4",
    "这": "zh ei4", "那": "n ei4", "哪": "n ei3", "嗯": "en4", "这个": "zh ei4 g e5",
    "那个": "n ei4 g e5", "这些": "zh ei4 x ie1", "那些": "n ei4 x ie1",
}  # fmt: skip
# Characters whose other readings are common inside words too (model-labelled).
POLYPHONES = "长行重得地为乐朝传调藏勒什弹率干处种"
# As words by themselves, these are nearly always the particles.
PARTICLES, PARTICLE_PROBABILITY = "的了着", 0.02


def listed_readings(lists: WordLists) -> dict[str, list[Phones]]:
    """The readings of CC-CEDICT and phrase-pinyin, with erhua both merged and light."""
    found: dict[str, dict[Phones, None]] = defaultdict(dict)
    rows = [(word, spelled.lower().replace("u:", "v")) for word, spelled in lists.rows("cedict")]
    known: dict[str, Phones] = {"r5": ("er2",)}
    for word, spelled in rows + lists.rows("phrase-pinyin"):
        for name in set(spelled.split()) - known.keys():
            known[name] = syllable_phones(to_tone3(name, neutral_tone_with_five=True))
        parts = [known[name] for name in spelled.split()]
        if len(parts) == len(word) and all(parts):
            erhua = erhua_readings(word, parts) if "r5" in spelled.split() else []
            found[word] |= dict.fromkeys(erhua or [sum(parts, ())])
    return {word: list(readings) for word, readings in found.items()}


def listed_frequencies(lists: WordLists, texts: list[str]) -> Counter[str]:
    """Every listed word's probability, from the lists' own counts and from the text."""
    jieba = {word: count for word, count, _ in lists.jieba}
    places = dict.fromkeys(lists.places["cities"] + lists.places["areas"], 1.0)
    parts = [(jieba, JIEBA_SHARE), (places, PLACES_SHARE)]
    total = sum(jieba.values())
    for counts in lists.topics.values():
        # Each topic was counted in text of its own. The words that jieba shares give its scale.
        scale = np.median(
            [jieba[w] / total / n for w, n in counts.items() if w in jieba and n > 50]
        )
        parts.append((counts, min(scale * sum(counts.values()), TOPIC_SHARE)))
    split = splitter(weighted_sum(parts))
    counts = Counter(word for line in texts for word in split(line) if has_han(word))
    return weighted_sum([*parts, ({w: n - 0.7 for w, n in counts.items()}, TEXT_SHARE)])


def weighted_sum(parts: Iterable[tuple[Mapping[str, float], float]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for counts, share in parts:
        scale = share / sum(counts.values())
        total.update({word: scale * count for word, count in counts.items()})
    return total


def splitter(frequencies: Mapping[str, float]) -> Callable[[str], list[str]]:
    costs = {word: -log(frequency) for word, frequency in frequencies.items()}
    return Segmenter(Lexicon(dict.fromkeys(costs, ())), costs).split


def new_words(frequencies: Counter[str], general: NgramModel, base: Lexicon) -> list[str]:
    """Those that the general model most underrates when it has to spell them in smaller words."""
    split, gains = Segmenter(base, general.unigram_costs()).split, {}
    for word, frequency in frequencies.most_common(8 * NEW_WORDS):
        if word not in base and 1 < len(word) <= LONGEST_WORD:
            state, spelled = ROOT, 0.0
            for part in general.word_ids(split(word)).tolist():
                cost, state = advance(general.tables, state, part)
                spelled += cost
            # A word that is only a little underrated is better left to the model's n-grams.
            gains[word] = frequency * (spelled + log(frequency) - 2)
    return sorted(gains, key=lambda word: -gains[word])[:NEW_WORDS]


def latin_words(lists: WordLists, texts: Iterable[list[str]]) -> list[str]:
    """Letters, common English, and what the Chinese text borrows most, in its usual case."""
    counts: Counter[str] = Counter()
    for lines in texts:  # A word of several kinds of text beats the jargon of one.
        own = Counter(word for line in lines for word in set(re.findall("[A-Za-z]{2,}", line)))
        counts.update({word: log(1 + count) for word, count in own.items()})
    words = dict.fromkeys([*string.ascii_uppercase, *lists.english])
    seen, limit = {word.lower() for word in words}, len(words) + BORROWED_WORDS
    for word, _ in counts.most_common():
        is_abbreviation = word.isupper() and len(word) <= 3  # IT, beside "it"
        if len(words) < limit and (word.lower() not in seen or is_abbreviation):
            seen.add(word.lower())
            words[word] = None
    return list(words)


def latin_readings(word: str, phones: set[str]) -> list[Phones]:
    readings = [variant.phones for variant in pronounce(word, phones)]
    if len(word) > 1:
        return readings[:2]
    # A letter is said with a level or a falling tone.
    swapped = [tuple(p.translate(str.maketrans("124", "411")) for p in r) for r in readings]
    return list(dict.fromkeys(readings + [r for r in swapped if set(r) <= phones]))


def other_readings(word: str, phones: Phones, base: Lexicon, listed: bool) -> Iterator[Phones]:
    if word in SPECIAL_READINGS:
        yield tuple(SPECIAL_READINGS[word].split())
    spans = syllables(phones)
    if len(word) == 1 or len(spans) != len(word):
        return
    for i, span in enumerate(spans):
        before, after = phones[: span.start], phones[span.stop :]
        # Outside the phrases that it knows, pypinyin gave every character its first reading.
        if not listed and word[i] in POLYPHONES and word[i] in known_phrases(word):
            yield from ((*before, *v.phones, *after) for v in base.entries[word[i]])
        # 一 and 不 change their tone before another syllable, unless 一 ends a number.
        if i + 1 < len(word) and (i == 0 or word[i - 1] not in "第十零统唯之"):
            falls = split_tone(phones[spans[i + 1][-1]])[1] == 4
            if word[i] == "一":
                yield (*before, "i2" if falls else "i4", *after)
            elif word[i] == "不" and falls:
                yield (*before, "b", "u2", *after)


def only_lighter(reading: Phones, other: Phones) -> bool:
    """Whether `reading` is `other` but for neutral tones, which the tone model allows anyway."""
    pairs = zip(map(split_tone, reading), map(split_tone, other), strict=False)
    return len(reading) == len(other) and all(a == b or a == (b[0], 5) for a, b in pairs)


def word_readings(
    word: str, base: Lexicon, listed: list[Phones], phones: set[str]
) -> dict[Phones, float]:
    listed = [fitted for reading in listed if (fitted := fit(reading, phones))]
    if word in base:
        readings = {variant.phones: variant.probability for variant in base.entries[word]}
    else:
        own = listed if len(word) > 1 else []
        readings = dict.fromkeys(own or [v.phones for v in pronounce(word, phones)], 1.0)
    for reading in listed if len(word) > 1 else ():
        if "儿" in word[1:] or not any(only_lighter(reading, known) for known in readings):
            readings[reading] = 1.0
    if listed and len(syllables(listed[0])) < len(word):  # Erhua, with pypinyin's tone changes
        readings |= {variant.phones: 1.0 for variant in pronounce(word, phones)}
    for first in list(readings)[:2]:
        for reading in other_readings(word, first, base, bool(listed)):
            if set(reading) <= phones:
                readings.setdefault(reading, ADDED_PROBABILITY)
    return readings


def weigh_characters(entries: dict[str, dict[Phones, float]]) -> None:
    """A character's rarer readings are as likely as they are common in longer words."""
    uses: dict[str, Counter[Phones]] = defaultdict(Counter)
    for word, readings in entries.items():
        phones = next(iter(readings))
        if len(word) > 1 and len(spans := syllables(phones)) == len(word):
            for character, span in zip(word, spans, strict=True):
                uses[character][phones[span.start : span.stop]] += 1
    for character in filter(has_han, uses.keys() & entries.keys()):
        readings, counts = entries[character], uses[character]
        most = max(counts.values())
        common = [reading for reading, n in counts.items() if n >= max(3, most / 20)]
        for reading in list(dict.fromkeys([*readings, *common]))[1:]:
            if character in PARTICLES:
                readings[reading] = PARTICLE_PROBABILITY
            elif readings.get(reading, 1) == 1 and character not in "一不地得":
                share = (counts[reading] / most) ** 0.5
                readings[reading] = round(max(share, LEAST_PROBABILITY), 2)


def unigram_model(frequencies: Counter[str], lexicon: Lexicon, general: NgramModel) -> NgramModel:
    """A word outside the lexicon gives its probability to the words that spell it."""
    split, own = Segmenter(lexicon, general.unigram_costs()).split, Counter()
    for word, frequency in frequencies.items():
        for part in split(word):
            own[part] += frequency
    chances = np.array([own[word] + LEAST_FREQUENCY for word in lexicon.entries])
    costs = -np.log(np.append(SENTENCE_END, (1 - SENTENCE_END) * chances / chances.sum()))
    ids = np.append(END, len(MARKERS) + np.arange(len(lexicon)))[:, None]
    return NgramModel.from_ngrams([*MARKERS, *lexicon.entries], [Ngrams(ids, costs, 0 * costs)])


def build_lexicon(data: Path, folder: Path) -> None:
    lists, general = WordLists(data), read_lm(data / "lm" / "general.arpa.gz")
    base = Lexicon.read(data / "lm" / "lexicon.txt")
    texts = {kind: read_text_of(folder, kind) for kind in SOURCES if kind != "commands"}
    sample = [line for own in texts.values() for line in own[:: len(own) // COUNTED_LINES + 1]]
    frequencies, listed = listed_frequencies(lists, sample), listed_readings(lists)

    erhua = [word for word, own in listed.items() if len(syllables(own[0])) < len(word) <= 3]
    words = [*base.entries, *new_words(frequencies, general, base), *erhua]
    places = (name for level in lists.places.values() for name in level)
    characters = sorted(set("".join([*words, *texts["wikipedia"], *lists.surnames, *places])))
    entries, phones = {}, set(base.phones)
    for word in dict.fromkeys(words + list(filter(has_han, characters))):
        if readings := word_readings(word, base, listed.get(word, []), phones):
            entries[word] = readings
        else:
            logger.info("no reading is known for %s", word)
    weigh_characters(entries)
    for word in latin_words(lists, texts.values()):
        entries[word] = dict.fromkeys(latin_readings(word, phones), 1.0)

    lexicon = Lexicon({w: [Pronunciation(*v) for v in own.items()] for w, own in entries.items()})
    write_lm(unigram_model(frequencies, lexicon, general), folder / "frequencies.lm")
    atomic.write_text(folder / "lexicon.txt", lexicon.to_text())
    logger.info("%d words, %d readings", len(entries), sum(map(len, entries.values())))
