import gzip
import itertools
import random
from math import log

import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.lm.arpa import parse_arpa, read_lm, write_lm
from wfst_asr.lm.compact import COST_STEP
from wfst_asr.lm.mix import mix
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.prune import prune

ARPA = """\\data\\
ngram 1=4
ngram 2=3

\\1-grams:
-99\t<s>\t-0.3
-0.7\t</s>
-0.4\t你好\t-0.2
-0.5\t世界

\\2-grams:
-0.1\t<s> 你好
-0.2\t你好 世界
-0.3\t世界 </s>

\\end\\
"""


def log10(lm, sentence):
    return pytest.approx(-lm.cost(sentence.split()) / log(10), abs=1e-4)


def random_table(rng, order):
    """N-grams with holes: neither their prefixes nor their suffixes need be listed."""
    table = {(w,): (rng.uniform(-3, -1), rng.uniform(-1, 0.3)) for w in ("<s>", "</s>", *"abc")}
    for k in range(2, order + 1):
        for gram in itertools.product(["<s>", *"abc"], *["abc"] * (k - 2), [*"abc", "</s>"]):
            if rng.random() < 0.3:
                table[gram] = (rng.uniform(-3, -1), rng.choice([0, rng.uniform(-1, 0.3)]))
    return table


def to_text(table, order):
    grams = [[g for g in table if len(g) == k] for k in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {k}={len(level)}" for k, level in enumerate(grams, 1))]
    for k, level in enumerate(grams, 1):
        lines += [f"\\{k}-grams:", *(f"{table[g][0]} {' '.join(g)} {table[g][1]}" for g in level)]
    return "\n".join([*lines, "\\end\\"])


def by_definition(table, gram):
    if gram in table:
        return table[gram][0]
    return table.get(gram[:-1], (0, 0))[1] + by_definition(table, gram[1:])


@pytest.mark.parametrize("seed", range(15))
def test_costs_follow_the_definition_in_every_form(seed, tmp_path):
    rng, order = random.Random(seed), 1 + seed % 5
    table = random_table(rng, order)
    lm = parse_arpa(to_text(table, order), "random")
    for name in ("a.arpa.gz", "a.lm"):
        write_lm(lm, tmp_path / name)
    text, packed = read_lm(tmp_path / "a.arpa.gz"), read_lm(tmp_path / "a.lm")
    assert packed.to_bytes() == lm.to_bytes()
    for _ in range(40):
        words = rng.choices("abc", k=rng.randrange(8))
        full = ("<s>", *words, "</s>")
        grams = [full[max(0, i - order) : i] for i in range(2, len(full) + 1)]
        expected = [-log(10) * by_definition(table, gram) for gram in grams]
        assert lm.word_costs(words) == pytest.approx(expected, abs=1e-4)
        assert text.word_costs(words) == pytest.approx(expected, abs=1e-4)
        assert packed.word_costs(words) == pytest.approx(expected, abs=order * COST_STEP / 2)


@pytest.mark.parametrize(
    "data",
    [
        ARPA.replace("\n", "\r\n").encode("utf-8-sig"),
        ARPA.encode("gbk"),
        ARPA.encode("utf-16"),
        gzip.compress(ARPA.encode()),
        ARPA.replace("\t", "\u3000").encode(),
        ARPA.replace("<s>", "<S>").replace("</s>", "</S>").encode(),
        ("Starts with\n\\data\\\nngram 1=nr\n\\1-grams:\np w\n\\end\\\n\n" + ARPA).encode(),
        ARPA.replace("2=3", "2=3\nngram 3=0").replace("\\end", "\\3-grams:\n\n\\end").encode(),
        ARPA.replace("2=3", "2=3\nngram 3=0").encode(),
        ARPA.replace("-99", "-inf").encode(),
        ARPA.replace("2=3", "2=4").replace("\\2-grams:", "\\2-grams:\n-1 </s> <s>").encode(),
    ],
)
def test_files_as_toolkits_and_editors_write_them(data, tmp_path, caplog):
    (tmp_path / "model.lm").write_bytes(data)
    lm = read_lm(tmp_path / "model.lm")
    assert log10(lm, "你好 世界") == -0.6
    assert log10(lm, "世界 你好") == -0.3 - 0.5 - 0.4 - 0.2 - 0.7
    assert not caplog.text


def test_lines_may_be_added_but_not_lost():
    assert log10(parse_arpa(ARPA.replace("2=3", "2=2"), "f"), "你好 世界") == -0.6
    with pytest.raises(InputError, match=r"f:11: is cut short: .* 3 2-grams, but there are 2"):
        parse_arpa(ARPA.replace("-0.2\t你好 世界\n", ""), "f")
    with pytest.raises(InputError, match=r"is cut short: .* 3 2-grams, but there are 0"):
        parse_arpa(ARPA[: ARPA.index("\\2-grams")] + "\\end\\\n", "f")


def test_unk_keeps_its_capitals(tmp_path):
    plain, lm = parse_arpa(ARPA, "f"), parse_arpa(ARPA.replace("-0.7\t", "-3 <UNK>\n-0.7\t"), "f")
    write_lm(lm, tmp_path / "a.lm")
    for changed in (prune(lm, size=1), mix([plain, lm], [1, 1]), read_lm(tmp_path / "a.lm")):
        write_lm(changed, tmp_path / "a.arpa")
        text = (tmp_path / "a.arpa").read_text()
        assert "\t<UNK>" in text and "<unk>" not in text


def test_a_word_without_a_unigram_is_kept_and_named(caplog):
    lm = parse_arpa(ARPA.replace("-0.5\t世界\n", "").replace("1=4", "1=3"), "f")
    assert log10(lm, "你好 世界") == -0.6
    assert log10(lm, "世界") == -0.3 - 1.7 - 0.3
    assert "世界" in caplog.text


def test_unknown_words_cost_what_unk_does_or_more_than_any_word():
    assert log10(parse_arpa(ARPA, "f"), "再见") == -0.3 - 1.7 - 0.7
    lm = parse_arpa(ARPA.replace("-0.7\t", "-3 <UNK>\n-0.7\t"), "f")
    assert log10(lm, "再见") == -0.3 - 3 - 0.7
    assert lm.words == ("你好", "世界")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an ARPA"),
        (ARPA[: ARPA.index("世界 </s>")], "f:14: is cut off"),
        (ARPA.replace("-0.2\t你好 世界", "-0.2\t你好"), "f:13: expected"),
        (ARPA.replace("-0.2\t你好 世界", "-0.2\t你好 世界 你好"), "f:13: expected"),
        (ARPA.replace("-0.4", "nan"), "f:8: expected"),
        (ARPA.replace("-0.4", "0.4"), "f:8: expected"),
        (ARPA.replace("-0.4", "-0,4"), "f:8: expected"),
        (ARPA.replace("\\2-grams", "\\1-grams"), "f:11: .* repeated"),
        ("\\data\\\nngram 1=0\n\\end\\\n", "no 1-grams"),
    ],
)
def test_broken_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_arpa(text, "f")


def test_a_damaged_compact_model_is_refused():
    data = parse_arpa(ARPA, "f").to_bytes()
    for damaged in (data[:-3], data[:-3] + b"xyz", data.replace(b"[0, 1, 6", b"[0, 1, 7")):
        with pytest.raises(InputError, match="damaged"):
            NgramModel.from_bytes(damaged, "f")


def test_the_an4_model(data):
    lm = read_lm(data / "an4" / "an4.arpa")
    assert len(lm.words) == 104
    assert log10(lm, "A B") == 3 * -2.0253


def with_word(word, text=ARPA):
    text = text.replace("-0.5\t世界\n", f"-0.5\t世界\n-1\t{word}\t-0.25\n")
    return text.replace(
        "-0.2\t你好 世界\n", f"-0.2\t你好 世界\n-0.6\t{word} 你好\n-0.8\t你好 {word}\n"
    )


@pytest.mark.parametrize("separator", ["\t", " "])
@pytest.mark.parametrize(
    "word",
    [
        *"\u3000\xa0\u2003\u2028\x85\f\ufeff\u200b",
        "a\u3000b",
        "\ufeff你好",
        "你好\u3000",
        "\\end\\",
    ],
)
def test_an_unusual_word_shifts_no_column(tmp_path, word, separator):
    (tmp_path / "a").write_text("\ufeff" + with_word(word).replace("\t", separator))
    plain = parse_arpa(with_word("x"), "plain")
    write_lm(read_lm(tmp_path / "a"), tmp_path / "again")
    for lm in (read_lm(tmp_path / "a"), read_lm(tmp_path / "again")):
        assert lm.words == ("你好", "世界", word) and lm.counts == plain.counts
        costs = lm.word_costs([word, "你好", word, "世界"])
        assert costs == pytest.approx(plain.word_costs(["x", "你好", "x", "世界"]))


@pytest.mark.parametrize(
    "untidy",
    [
        lambda text: text.replace("\t", "\u3000").replace(" ", "\xa0"),
        lambda text: text.replace(" ", "\u3000"),
        lambda text: text.replace("\t-", "\u3000-"),
        lambda text: text.replace("\n", "\u3000\n\u200b"),
        lambda text: text.replace("\n", " \u3000\n\u3000 "),
        lambda text: text.replace("\t", " \t ").replace("世界", "世\u200b界"),
    ],
)
def test_unusual_characters_between_the_fields_are_no_words(tmp_path, untidy):
    (tmp_path / "a").write_text(untidy(ARPA))
    assert read_lm(tmp_path / "a").to_bytes() == parse_arpa(ARPA, "plain").to_bytes()


@pytest.mark.parametrize("word", ["", " "])
def test_a_weight_does_not_pass_for_a_missing_word(word):
    with pytest.raises(InputError, match="a:10: expected"):
        parse_arpa(with_word(word), "a")


@pytest.mark.parametrize(
    ("start", "name"),
    [("iARPA\n\n", "iARPA.*compile-lm"), ("qARPA 2 256 256\n", "qARPA"), ("mmap lm http", "KenLM")],
)
def test_other_toolkits_own_forms_are_refused_by_name(tmp_path, start, name):
    (tmp_path / "a").write_text(start + ARPA)
    with pytest.raises(InputError, match=name):
        read_lm(tmp_path / "a")


@pytest.mark.parametrize("seed", range(5))
def test_compiled_code_reads_a_line_as_python_does(seed):
    rng = random.Random(seed)
    forms = ["{:.0f}", "{:.1f}", "{:.6f}", "{:.15f}", "{:.25f}", "{:e}", "{:.0f}."]
    table = {
        gram: [rng.choice(forms).format(number) for number in numbers]
        for gram, numbers in rng.sample([*random_table(rng, 4).items()], 40)
    }
    text = to_text({(w,): (-1, 0) for w in "abc"} | table, 4)
    # Two spaces make a line one that only Python reads.
    assert parse_arpa(text, "f").to_bytes() == parse_arpa(text.replace(" ", "  "), "f").to_bytes()


def test_numbers_are_written_as_python_would(tmp_path):
    weights = [-99, -12.5, -9.9999999, -1e-3, 0.25, 10, 98.5]
    lines = [f"-{abs(weight)}\tw{i}\t{weight}" for i, weight in enumerate(weights)]
    lm = parse_arpa(ARPA.replace("-0.5\t世界", "\n".join(["-0.5\t世界", *lines])), "f")
    write_lm(lm, tmp_path / "a")
    for word, cost, weight in zip(lm.words[2:], lm.costs[6:], lm.backoffs[6:], strict=False):
        line = f"\n{-float(cost) / log(10):.6f}\t{word}\t{-float(weight) / log(10):.6f}\n"
        assert line in (tmp_path / "a").read_text()


def test_a_fault_is_placed_after_lines_of_both_kinds():
    text = ARPA.replace("-0.2\t你好 世界\n", "\n-2e-1\t你好 世界\n-1\t世界 你好\n-1\t世界\n")
    with pytest.raises(InputError, match="f:16: expected"):
        parse_arpa(text, "f")
