"""Making an ordinary model of a CTC network that was trained elsewhere."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from wfst_asr.acoustic.imported import ImportedScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.chinese.text import has_han
from wfst_asr.features.config import FeatureConfig
from wfst_asr.grammar.compile import expand
from wfst_asr.grammar.meaning import SLOT
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.graph.g import acceptor_words
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.alphabet import START, Alphabet
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, scan_lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.matching import missing_words, respelled
from wfst_asr.models.archive import NAMED, Model, ModelSettings, is_model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.pretrained.importers.published import published
from wfst_asr.recognition.ctc import CTC_SEARCH

log = logging.getLogger(__name__)

_WEIGHTS = Weights(lm_weight=0.5, insertion_penalty=-2.0)  # chosen on AN4's training speakers
# A large bonus for each word would cut Chinese into single characters, and lose hot words.
_CHINESE_WEIGHTS = replace(_WEIGHTS, insertion_penalty=-0.5)


def import_model(
    source: str | Path,
    *,
    lm: str | Path | None = None,
    grammar: str | Path | None = None,
    lexicon: str | Path | None = None,
    language: str | None = None,
    eight_bits: bool = True,
) -> Model:
    """`source` is a hub name, a checkpoint's folder, or an ONNX export or its folder.

    `lm` is an n-gram model's file, or a model whose language models are all taken. Words that
    `lexicon` lacks are spelled in the network's tokens, unless those are sounds.
    """
    require(
        (lm is None) != (grammar is None),
        "give either --lm or --grammar; `--lm default` takes the bundled Mandarin one",
    )
    # The user's files come first, so that a slip in them does not wait for a download.
    parts: dict[str, Any] = _language_models(lm) if lm else {"grammar": Grammar.read(str(grammar))}
    given = Lexicon.read(lexicon) if lexicon else None
    # No network has the code "english", which only says how text is read.
    code = None if language == "english" else language
    network, tokens, blank, pieces = published(source, code, eight_bits)
    alphabet = Alphabet(tokens, blank, pieces)
    if alphabet.may_be_sounds and given is None:
        log.warning("if the tokens are sounds, give --lexicon: %s", examples(alphabet.phones[1:]))
    elif alphabet.may_be_sounds and given and _is_phonetic(given):
        alphabet = replace(alphabet, phonetic=True)
    listed = _in_phones(Path(lexicon), alphabet) if lexicon else Lexicon({})
    name = Path(source).absolute().name if Path(source).exists() else str(source)
    scorer = ImportedScorer(replace(network, name=name), alphabet)
    acoustic = AcousticModel(FeatureConfig(), scorer.units(), scorer, network.step)
    spoken = Language.named("" if language in (None, "auto") else str(language))
    if (borrowed := parts.pop("language", None)) and not spoken.name:
        spoken = borrowed
    if grammar:
        parts["lm"] = train_lm([_words_of(parts["grammar"], listed, acoustic, spoken)], order=1)
    parts["lm"] = respelled(parts["lm"], listed.entries)
    whole = _completed(listed, parts["lm"].words, alphabet, Path(lm or str(grammar)))
    log.info("a %s network of %d tokens, with %d words", network.family, len(tokens), len(whole))
    is_chinese = has_han("".join(whole.entries))
    if lm and is_chinese and not spoken.name:
        spoken = Language.named(Language.of(whole, tone_pattern="none").name)
    if spoken.name:
        parts["language"] = spoken
    model = Model.create(acoustic, whole, parts.pop("lm")).with_parts(**parts)
    weights = _CHINESE_WEIGHTS if is_chinese else _WEIGHTS
    search, threshold = replace(CTC_SEARCH, weights=weights), scorer.reject_threshold
    return model.with_settings(ModelSettings(search, weights, reject_threshold=threshold))


def _language_models(path: str | Path) -> dict[str, Any]:
    if not (is_model(path) or (str(path) in NAMED and not Path(path).exists())):
        return {"lm": read_lm(path)}
    other = Model.load(path)
    parts = {name: getattr(other, name) for name in ("lm", "rescoring_lm", "neural_lm")}
    return parts | {"language": Language.named(other.language.name)}


def _is_phonetic(lexicon: Lexicon) -> bool:
    """Whether most words differ from their tokens, joined."""
    alike = sum(
        "".join(v.phones).replace(START, "").rstrip("|").lower() == word.lower()
        for word, (v, *_) in lexicon.entries.items()
    )
    return 2 * alike < len(lexicon)


def _in_phones(path: Path, alphabet: Alphabet) -> Lexicon:
    entries = {}
    for word, variants in Lexicon.read(path, alphabet.phone_by_token).entries.items():
        own = [v._replace(phones=alphabet.as_phones(v.phones)) for v in variants]
        if not all(variant.phones for variant in own):
            raise InputError(f"{word} has only tokens that count as silence", path)
        entries[word] = own
    return Lexicon(entries)


def _words_of(
    grammar: Grammar, listed: Lexicon, acoustic: AcousticModel, spoken: Language
) -> list[str]:
    vocabulary = Vocabulary(listed, spoken.with_phones(acoustic.units.phones, acoustic.spell))
    grammar = grammar.with_builtin(spoken.builtin_rules)
    words = acceptor_words(expand(grammar, vocabulary.split)[0])
    # A grammar of nothing but slots has no words, and a model needs one.
    return [w for w in words if not w.startswith(SLOT)] or [*listed.entries, *_some_word(acoustic)]


def _some_word(acoustic: AcousticModel) -> list[str]:
    letters = (phone.lstrip(START) for phone in acoustic.units.phones[1:])
    return [next(filter(str.isalpha, letters))] if acoustic.spell else []


def _completed(listed: Lexicon, words: Collection[str], alphabet: Alphabet, lm: Path) -> Lexicon:
    spelled = {word: own for word in words if word not in listed and (own := alphabet.spell(word))}
    # Read back, so that no word is kept which a lexicon's format cannot hold, such as 1,000.
    kept = scan_lexicon(Lexicon(spelled).to_text(), lm, None, []).entries
    whole = Lexicon(listed.entries | {word: own for word, own in spelled.items() if word in kept})
    if not whole:
        tokens = examples(alphabet.phones[1:], 10)
        message = f"the network's tokens, such as {tokens}, spell none of its words"
        raise InputError(f"{message}: {examples(words)}; if they are sounds, give --lexicon", lm)
    if missing := missing_words(words, whole.entries, lm):
        log.warning(
            "%d words cannot be spelled, and are left out: %s", len(missing), examples(missing)
        )
    return whole
