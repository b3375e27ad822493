import pickle
import random

import pytest

from tests.train import beeps
from wfst_asr.corpus.normalise import ChineseOrthography, Normaliser, normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.graph.wording import Wording, every_word, wording
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.tools.align import AlignJob
from wfst_asr.train.data import prepare
from wfst_asr.train.gmm import GmmConfig, train_gmm
from wfst_asr.train.tree import TreeConfig

MANDARIN = Normaliser((), ChineseOrthography(reads_figures=True))


def characters(text):
    return list(text.replace(" ", ""))


def test_readings_that_the_lexicon_lacks_are_left_out():
    words = wording("打110", characters, set("打幺零百十"), MANDARIN)
    assert words.choices == ((("打",),), (tuple("幺幺零"),))
    assert pickle.loads(pickle.dumps(words)).choices == words.choices
    assert wording("1", characters, {"1"}, MANDARIN) == ("1",)
    assert every_word(wording("1", characters, {"一", "幺"}, MANDARIN)) == ["一", "幺"]


def test_the_usual_reading_is_the_normalised_text():
    def pairs(text):
        return [chunk[i : i + 2] for chunk in text.split() for i in range(0, len(chunk), 2)]

    generator = random.Random(0)
    for _ in range(200):
        text = "年" + "".join(generator.choices("012个-:，a ", k=8))
        assert list(wording(text, pairs, (), Normaliser())) == pairs(normalise(text))


def test_alignment_hears_which_reading_was_said(examples):
    said = {"meeting": "我们明天下午3:00在学校开会", "buy": "我想买1本中文书"}
    clips = [Utterance(name, examples / f"{name}.flac", text, name) for name, text in said.items()]
    job = AlignJob.of(Model.load(), clips)
    assert len(every_word(job.transcripts["meeting"])) > len(job.transcripts["meeting"])
    heard = ["".join(word.text for word in job.align(clip, force=True).words) for clip in clips]
    assert heard == ["我们明天下午三点在学校开会", "我想买一本中文书"]
    # The reading that was said need not be the first.
    wrong, right = ("今天", "早上"), ("明天", "下午")
    words = Wording([(("我们",),), (wrong, (), right), (("三", "点", "在", "学校", "开会"),)])
    aligned = AlignJob(job.aligner, {"meeting": words}).align(clips[0], force=True).words
    assert [word.text for word in aligned][:4] == ["我们", *right, "三"]


@pytest.mark.parametrize(
    "text",
    [
        "qing3 da3 kai1 ke4 ting1 de deng1",
        "请#1打开[LAUGHTER]客厅<sil>的#2灯#4",
        "请打开 kè tīng 的灯",
    ],
)
def test_pinyin_tags_and_prosody_marks_align_as_the_clean_text(examples, text):
    clip = Utterance("light", examples / "light.flac", text, "light")
    aligned = AlignJob.of(Model.load("gmm"), [clip]).align(clip)
    phones = " ".join(phone.name for word in aligned.words for phone in word.phones)
    assert phones == "q ing3 d a3 k ai1 k e4 t ing1 d e5 d eng1" and not aligned.mismatches


def test_training_takes_the_reading_that_was_said(tmp_path):
    """The beeps ab, ca and bc stand for 一, 幺 and 呀. Some transcripts have 1 for 一 and 幺."""
    corpus = beeps.write_corpus(tmp_path / "corpus", 40)
    names, said = {"ab": "一", "ca": "幺", "bc": "呀"}, {}
    for number, path in enumerate(sorted(corpus.glob("*.txt"))):
        said[path.stem] = [names[word] for word in path.read_text().split()]
        text = " ".join(said[path.stem])
        hide = number % 2 and "呀" in text
        path.write_text(text.replace("一", "1").replace("幺", "1") if hide else text)
    lexicon = Lexicon.from_text("一 a b\n幺 c a\n呀 b c\n", "beeps")
    data = prepare(read_corpus(corpus), lexicon, FeatureConfig(), tmp_path, LocalExecutor(1))
    assert not data.skipped and any(list(i.words) != said[i.utterance.id] for i in data.items)
    config = GmmConfig(
        mono_gaussians=20, mono_passes=6, tree=TreeConfig(20, 20, 20), gaussians=30, passes=2
    )
    stage = [*train_gmm(data, config).values()][-1]
    for shard in data.shards:
        for item, _, alignment in shard.aligned(stage.alignments):
            words = alignment.words(stage.model.units, item.words)
            assert [word.text for word in words] == said[item.utterance.id]
