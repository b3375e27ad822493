"""The sentences that someone might say, from files and folders of text and Markdown."""

import html
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from wfst_asr.corpus.folder import files_in
from wfst_asr.corpus.kaldi import is_kaldi
from wfst_asr.corpus.normalise import join_words
from wfst_asr.corpus.subtitles import SUBTITLE_SUFFIXES, read_subtitles
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import decode_text
from wfst_asr.tools.sentences import text_lines

_MARKDOWN = (".md", ".markdown", ".mdx")
_SUFFIXES = (".txt", ".lab", *_MARKDOWN, *SUBTITLE_SUFFIXES)
_FRONT_MATTER = re.compile(r"(?s)\A(---|\+\+\+)[^\S\n]*\n.*?\n\1[^\S\n]*\n")
_FORMULA = re.compile(r"\$\$[^$]*\$\$|\$[^\s\d$][^\n$]*\$")
_LEFT_OVER = re.compile(  # boxes, notes, templates, callouts and emoji
    r"\[[ xX]\]|\[[\^!]\w+\]:?|\{[#:.{%][^{}\n]*\}+|(?a:(?::::+|!!!) ?\w*|:[a-z_]+:)"
)
_HTML = re.compile(r"(?is)<!--.*?-->|<(script|style|pre|code)\b.*?</\1>|</?[a-z][^<>]*>")
_ADDRESS = re.compile(
    r"""(?<![\w.~/\\+-])(?:
        [a-z][\w+]*://[!-~]+ | www\.[!-~]+ | mailto:[!-~]+ | [\w.+-]+@[\w-]+\.[\w.-]+
      | [\w.-]+\.(?:com|cn|org|(?-i:net)|edu|gov|io|dev|tw|hk)\b(?:[/:][!-~]*)?
      | \d{1,3}(?:\.\d{1,3}){3}(?:[/:][!-~]*)?
      | (?:[~.]*/|[a-z]:\\)[\w.-]+[/\\][!-~]* | (?:[\w.-]*/)+[\w-]+\.[a-z]\w*
      | [\w.-]+\.(?-i:[a-z]{2,}/[!-~]+ | (?:md|txt|py|sh|json|ya?ml|toml|xml|html|pdf|png|zip)\b)
    )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_SENTENCE_END = re.compile(r"[。！？；\n]|[!?;]\s|(?<=[a-z]{4})\.\s")


def read_documents(paths: Iterable[Path], on_error: Callable[[InputError], None]) -> list[str]:
    """Without markup, code and addresses. A corpus stands for its transcripts."""
    sentences = []
    for path in paths:
        files = files_in(path, on_error) if path.is_dir() and not is_kaldi(path) else []
        texts = [file for file in files if file.suffix.lower() in _SUFFIXES]
        if any(file.name == "text" or file.suffix.lower() == ".textgrid" for file in files):
            texts = [path, *(file for file in texts if file.suffix.lower() in _MARKDOWN)]
        if files and not texts:
            advice = (
                "to learn from recordings, use `wfst-asr train --init default --teacher accurate`"
            )
            raise InputError(f"holds no .txt or .md files; {advice}", path)
        for file in texts or [path]:
            try:
                sentences += _SENTENCE_END.split(_ADDRESS.sub("\n", "\n".join(_lines(file))))
            except InputError as error:
                on_error(error)
    return list(filter(str.strip, sentences))


def _lines(path: Path) -> Iterable[str]:
    if path.suffix.lower() in SUBTITLE_SUFFIXES:
        return (join_words(cue.text.split()) for cue in read_subtitles(path))
    return _prose(path) if path.suffix.lower() in _MARKDOWN else text_lines(path)


def _prose(path: Path) -> Iterator[str]:
    """Each paragraph, heading and cell. What is left out within one parts it, as a new line."""
    from markdown_it import MarkdownIt

    text = _FRONT_MATTER.sub("", decode_text(read_bytes(path), path))  # with its fences
    for block in MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text):
        if block.type == "html_block":
            yield html.unescape(_HTML.sub("\n", block.content))
        lines = [""]
        for part in block.children or ():
            if part.type == "softbreak":
                lines.append("")
            elif part.type == "text":
                lines[-1] += part.content
            elif part.type in ("code_inline", "image", "hardbreak") or part.content[:3] == "<br":
                lines[-1] += "\n"
        yield _LEFT_OVER.sub("\n", _FORMULA.sub("\n", join_words(lines)))
