"""The example assistant, driven with the example clips."""

import runpy


def test_it_obeys_only_after_its_wake_word(examples, capsys):
    said = ["light", "weather", "light", "meeting", "weather", "meeting", "weather", "city"]
    main = runpy.run_path(str(examples / "assistant.py"))["main"]
    main(["--wake", "天气非常好", *(str(examples / f"{name}.flac") for name in said)])
    assert capsys.readouterr().out.splitlines() == [
        "Yes?",
        "The living room light is on.",
        "Yes?",
        "Inviting 学校 (555-0104) to meet tomorrow at 15:00.",
        "Yes?",
        "Sorry, I did not understand.",
    ]
