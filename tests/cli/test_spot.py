"""`spot` with a model of one's own: a triphone GMM that was trained on beeps."""

import json
from collections import Counter
from pathlib import Path


def test_each_word_of_a_new_language_is_found_where_it_is_said(run):
    run("train north --lexicon lexicon --stage tri --jobs 1 --out model")
    Path("keywords").write_text("ab\nca\nbc\n")
    output = run("spot test --model model --keywords keywords --all-audio --jobs 1").out
    found = Counter((hit["id"], hit["keyword"]) for hit in map(json.loads, output.splitlines()))
    texts = {file.stem: file.read_text() for file in Path("test").glob("*.txt")}
    said = Counter((id, word) for id, text in texts.items() for word in text.split())
    assert found == said
    Path("keywords").write_text("ab\ncab\n")
    assert "keywords:2" in run("spot test --model model --keywords keywords", 2).err
