import pytest

from tests.recognition.test_written_steps import timed
from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.recognition.written import without_fillers


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("嗯 你 先 呃 打开", "你先打开"),
        ("嗯 嗯", ""),
        ("啊 我 看看 (30) 额 好 啊", "我看看好啊"),
        ("我 我 我 打开 啦", "我打开啦"),
        ("我 呃 我们 走", "我们走"),
        ("那个 那个 东西", "那个东西"),
        ("那 个 那 个 东西", "那个东西"),
        ("你 这 几 天 你 你 都 几 点 睡觉 呀", "你这几天你都几点睡觉呀"),
        ("我 想 我 想 去", "我想去"),
    ],
)
def test_hesitations_and_stutters_go(said, expected):
    assert without_fillers(timed(said)).text == expected


@pytest.mark.parametrize(
    "said",
    [
        "",
        *("谢 谢", "看 看", "研究 研究", "一个 一个 来", "一 个 一 个", "很 久 很 久", "对 对 对"),
        *(
            "幺 三 八 八 八 零 零",
            "你 好 你 好",
            "告诉 我 我 在 哪儿",
            "现在 在 家",
            "就 就业 而言",
        ),
        *("好 啊", "销售 额", "感恩", "不 是 我 (150) 我 没 去", "那个 (150) 那个"),
    ],
)
def test_what_was_meant_stays(said):
    assert without_fillers(timed(said)) == timed(said)


def test_the_last_try_keeps_its_times():
    said = timed("嗯 我 (10) 我 打开")
    assert without_fillers(said).words == said.words[2:]


def test_fillers_go_before_the_written_form_and_only_when_asked():
    said, recognizer = timed("嗯 涨 了 百分之 呃 三"), Recognizer.load(fillers=False)
    assert recognizer.finished(said).text == "涨了百分之三"
    assert recognizer.with_presentation(written=True).finished(said).text == "涨了3%。"
    assert Recognizer.load().finished(said) == said


@pytest.mark.parametrize("command", [["transcribe", __file__], ["stream", "--mic"]])
def test_the_flag_reaches_the_recogniser(command, monkeypatch):
    def load(*_, fillers, **__):
        raise SystemExit(f"fillers={fillers}")

    monkeypatch.setattr("wfst_asr.cli.stream.Microphone", lambda *_: ())
    monkeypatch.setattr(Recognizer, "load", load)
    with pytest.raises(SystemExit, match="fillers=False"):
        main([*command, "--no-fillers"])
