"""A training corpus's words: a lexicon from their spelling, and those that a lexicon lacks."""

import logging
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.normalise import PLAIN, Normaliser, is_tag
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.graph.wording import rephrased
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.io.text import as_cell
from wfst_asr.lexicon.letters import Letters
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.ngram import NgramModel

log = logging.getLogger(__name__)

UNKNOWN_WORD = "<unk>"
GARBAGE = (Pronunciation(("spn",)),)
"""Spoken noise, as Kaldi and the Montreal Forced Aligner call it."""

_NAMED = 20
_JUST_BELOW = 0.98  # enough to outweigh the graph's rounding, and too little for anything else


def spelled_lexicon(
    corpus: Iterable[Utterance], own: Lexicon | None, lm: NgramModel | None, tone_marks: str | None
) -> tuple[Lexicon, Letters]:
    """For the words of the transcripts and of `lm`. The entries of `own` are the exceptions."""
    given = own.entries if own else {}
    known = Lexicon({**dict.fromkeys(lm.words if lm else (), ()), **given})
    normalise, split = Normaliser(known.entries, PLAIN), Segmenter(known).split
    said = [w for u in corpus for w in split(normalise(u.text or "")) if not is_tag(w)]
    require(said, "a lexicon from spelling needs transcripts, and the corpus has none")
    require(
        2 * sum(has_han(word) and word not in given for word in said) < len(said),
        "Chinese characters do not spell their sounds; give --lexicon",
    )
    letters = Letters.suiting(set(said), tone_marks)
    entries = letters.lexicon(word for word in said if word not in known).entries
    entries |= {w: v for w in sorted(known.entries.keys() & said) if (v := letters.pronounce(w))}
    # A letter that was never said cannot be learnt, though its tone can be borrowed.
    heard = {phone.rstrip("0123456789") for phone in Lexicon(entries).phones}
    for word in known.entries:
        for variant in letters.pronounce(word):
            if all(phone.rstrip("0123456789") in heard for phone in variant.phones):
                entries[word] = (variant,)
    lexicon = Lexicon(entries | given)
    require(lexicon, "no word of the transcripts is spelled with letters")
    log.info("spelled %d words with the phones %s", len(lexicon), " ".join(lexicon.phones))
    return lexicon, letters


def with_garbage(words: tuple[str, ...], known: Container[str]) -> tuple[str, ...]:
    return rephrased(words, lambda phrase: (w if w in known else UNKNOWN_WORD for w in phrase))


def report_unknown(counts: Counter[str], total: int, work: Path) -> None:
    """`total` is the number of words in the transcripts."""
    ranked, listing = counts.most_common(), work / "unknown-words.txt"
    named = examples((f"{word} ({count})" for word, count in ranked), _NAMED)
    share = f"{counts.total()} of the transcripts' {total} words are not in the lexicon"
    require(2 * counts.total() <= total, f"{share}, so it does not fit them: {named}")
    if counts:
        write_bytes(listing, "".join(f"{as_cell(word)}\t{n}\n" for word, n in ranked).encode())
        log.warning("%s, and count as garbage: %s; %s lists them all", share, named, listing)
    else:
        listing.unlink(missing_ok=True)


def with_ties_broken(lexicon: Lexicon, lm: NgramModel, said: Sequence[str]) -> Lexicon:
    """Where words sound alike and the LM prices them alike, the one that was said most wins.

    Rounding errors would otherwise choose, and differently for each graph.
    """
    costs, entries = lm.unigram_costs(), dict(lexicon.entries)
    most: dict[tuple[Pronunciation, float], int] = {}
    for word, count in Counter(said).most_common():
        if word in costs and word in entries:
            entries[word] = tuple(
                v._replace(probability=v.probability * _JUST_BELOW)
                if count < most.setdefault((v, costs[word]), count)
                else v
                for v in entries[word]
            )
    return Lexicon(entries)
