"""What a decoding graph was built from."""

from dataclasses import dataclass, fields

from wfst_asr.io.checks import check_number, check_texts


@dataclass(frozen=True)
class Origin:
    """A graph file of version 1 records nothing, and has the defaults."""

    kind: str = ""
    """Of G: "lm" or "grammar"."""
    g_name: str = ""
    lexicon_name: str = ""
    """The names of the user's files. Each is empty where the model's own part was used."""
    lm_digest: str = ""
    lexicon_digest: str = ""
    """Of the model's parts, where they were used."""
    lexicon: str = ""
    """The text of the user's lexicon."""
    grammar: str = ""
    """As `Grammar.to_bytes` gives it. A word acceptor that was given as an FST has none."""
    depth: int = 0
    added_words: tuple[str, ...] = ()
    """The words that the user added to the model's lexicon, and that the model's LM lacks."""
    dropped_words: tuple[str, ...] = ()
    """The LM's words that have no pronunciation, or the grammar's that need a slot filled."""

    def __post_init__(self) -> None:
        check_texts([getattr(self, f.name) for f in fields(self) if f.type is str], "sources")
        check_number(self.depth, "depth", 0, 2**31, whole=True)
        for name in ("added_words", "dropped_words"):
            check_texts(getattr(self, name), "words")
            object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def is_grammar(self) -> bool:
        return self.kind == "grammar"
