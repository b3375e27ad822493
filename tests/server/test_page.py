"""The page in a real Chromium, whose microphone is a file."""

import io
import json
import os
import re
import shutil
import signal
from itertools import pairwise

import numpy as np
import pytest
import srt
import webvtt
from playwright.sync_api import expect, sync_playwright

from tests.conftest import ROOT
from tests.io.making import FORMATS, encoded
from tests.server.serving import KEY, SWITCH, as_file, clip, pcm, sentences, serving
from wfst_asr.io.audio import read_audio

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("WFST_ASR_TEST_BROWSER"), reason="Chromium is not on PATH"
)
expect.set_options(timeout=60_000)

MEETING, WEATHER = "我们明天下午3点在学校开会。", "今天北京的天气非常好。"
LIGHT = "请打开客厅的灯。"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    assert CHROMIUM, "WFST_ASR_TEST_BROWSER is set, but Chromium is not on PATH"
    microphone = tmp_path_factory.mktemp("microphone") / "meeting.wav"
    microphone.write_bytes(as_file(bytes(48000) + pcm("meeting", rate=48000), 48000))
    flags = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}%noloop",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def blank(browser):
    page = browser.new_page(permissions=["microphone", "clipboard-read"])
    requested, errors = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    assert [url for url in requested if not url.removeprefix("blob:").startswith(page.url)] == []
    assert errors == []
    page.close()


@pytest.fixture
def page(blank, server):
    blank.goto(server.url)
    return blank


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, data, name="a.wav"):
    page.locator("#file").set_input_files({"name": name, "mimeType": "", "buffer": data})


def drop(page, *clips):
    page.evaluate(
        """files => {
            const dataTransfer = new DataTransfer();
            for (const [name, bytes] of files)
                dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            document.dispatchEvent(new DragEvent("drop", {dataTransfer}));
        }""",
        [[f"<i>{name}.flac", list(clip(name).read_bytes())] for name in clips],
    )


def saved(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.suggested_filename, download.value.path().read_text()


def status(page):
    return expect(page.get_by_role("status"))


def test_speech_shows_as_partial_text_final_text_and_tones(page):
    page.evaluate("""() => {
        window.partials = [];
        const partial = document.getElementById("partial");
        new MutationObserver(() => partials.push(partial.textContent))
            .observe(partial, {childList: true});
    }""")
    with page.expect_request("**/tones", timeout=120_000):
        press(page, "Speak")
    expect(page.locator(".text")).to_contain_text("下午3点")
    for setting in ("#written", "#grammar", "#hotwords", "#reject"):
        expect(page.locator(setting)).to_be_disabled()
    press(page, "Stop")
    status(page).to_have_text("Done.")
    expect(page.locator("#written")).to_be_enabled()
    assert any(page.evaluate("partials"))
    expect(page.locator("#plot")).to_contain_text("san1三")
    assert page.locator("#plot path").get_attribute("d").count("L") > 50
    assert [cue.content for cue in srt.parse(saved(page, "SRT")[1])] == [MEETING]


def test_the_text_can_be_selected_copied_saved_and_played(page, server):
    file = as_file(pcm("meeting", "weather"), format="AIFF")  # which Chromium cannot play
    choose(page, file, "周会.aiff")
    status(page).to_have_text("Done.")
    expect(page.locator(".text")).to_have_text([MEETING, WEATHER])
    press(page, "Copy")
    assert page.evaluate("navigator.clipboard.readText()") == f"{MEETING}\n{WEATHER}"
    assert saved(page, "TXT") == ("周会.txt", f"{MEETING}\n\n{WEATHER}\n")
    subtitles = server.transcribe(file, response_format="srt")
    assert saved(page, "SRT") == ("周会.srt", subtitles)
    cues = webvtt.from_buffer(io.StringIO(saved(page, "VTT")[1]))
    assert [cue.text for cue in cues] == [MEETING, WEATHER]

    box = page.locator(".text").first.bounding_box()
    page.mouse.move(box["x"] + 1, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 1, middle)
    page.mouse.up()
    assert page.evaluate("String(getSelection())").strip() == MEETING
    expect(page.locator("#player")).to_be_hidden()

    start = list(srt.parse(subtitles))[1].start.total_seconds()
    expect(page.locator("li button").last).to_have_text(f"0:{int(start):02}")
    page.evaluate("() => { player.onplaying = () => window.startedAt ??= player.currentTime; }")
    page.locator(".text").last.click()
    page.wait_for_function("() => 'startedAt' in window")
    assert page.evaluate("startedAt") == pytest.approx(start, abs=0.5)


def test_no_sentence_of_a_long_file_vanishes_and_the_reader_keeps_the_place(page):
    """The reply is made up, since recognising so much would be slow."""
    page.evaluate("""() => {
        const real = fetch, body = new ReadableStream({start: own => window.reply = own});
        window.fetch = (path, options) =>
            path === "page/transcribe" ? new Response(body) : real(path, options);
        window.tell = line => reply.enqueue(new TextEncoder().encode(line + "\\n"));
    }""")
    words = [{"word": f"第{n}句。", "start": 4 * n, "end": 4 * n + 3} for n in range(217)]
    sentences = [{"text": word["word"], "words": [word]} for word in words]

    def tell(**record):
        page.evaluate("line => tell(line)", json.dumps(record))

    def place():
        return page.locator("#finals").evaluate("box => box.scrollTop")

    choose(page, b"RIFF")
    tell(duration=868)
    tell(piece={"end": 400, "spoken": [], "sentences": sentences[:100]})
    expect(page.locator(".text").last).to_be_in_viewport()
    page.locator("#finals").evaluate("box => box.scrollTop = 300")
    tell(piece={"end": 868, "spoken": [], "sentences": sentences[100:]})
    tell(whole={"sentences": sentences})
    status(page).to_have_text("Done.")
    expect(page.locator(".text")).to_have_text([word["word"] for word in words])
    assert place() == 300


def test_stop_says_how_far_it_got_and_frees_the_server(page, server):
    choose(page, as_file(pcm(*["weather"] * 100), format="FLAC"))
    expect(page.locator(".text").first).to_have_text(WEATHER)
    press(page, "Stop")
    status(page).to_have_text(re.compile(r"^Stopped at [1-9]\d?%\.$"))
    server.wait_for_clients(0)
    assert saved(page, "TXT")[1].count(WEATHER) == page.locator(".text").count() < 100


def test_files_take_turns_under_their_names_and_can_be_cleared(page):
    drop(page, "meeting", "weather", "city")
    drop(page, "light")
    expect(page.locator(".state")).to_have_text(["Done."] * 4)
    page.get_by_role("button", name="Remove").nth(2).click()
    names = ["<i>meeting.flac", "<i>weather.flac", "<i>light.flac"]
    expect(page.locator("section h3")).to_have_text(names)
    for section, text in zip(page.locator("section").all(), (MEETING, WEATHER, LIGHT), strict=True):
        expect(section.locator(".text")).to_have_text([text])
    press(page, "Clear")
    expect(page.locator("section, #plot svg")).to_have_count(0)


def test_the_server_reads_the_files_and_its_warnings_are_shown(page, monkeypatch):
    monkeypatch.setitem(FORMATS, "alac", ("ipod", "alac"))
    samples = read_audio(clip("light"))
    whole = as_file(pcm("light") + bytes(64000))
    files = [
        encoded(samples, "wma"),
        encoded(samples, "alac"),
        encoded(np.column_stack([samples, -samples]), "wav"),
        whole[:-40000],
    ]
    for file in files:
        choose(page, file)
    expect(page.locator(".state")).to_have_text(["Done."] * 4)
    expect(page.locator(".text")).to_have_text([LIGHT] * 4)
    expect(page.locator(".warnings").last).to_contain_text("The recording seems to be cut off at")


def test_a_file_that_is_no_recording_and_a_denied_microphone_say_what_to_do(page):
    choose(page, b"")
    status(page).to_have_text("a.wav is empty. Choose a recording that has sound in it.")
    choose(page, b"not a recording")
    status(page).to_contain_text("The recording is not audio")
    page.context.clear_permissions()
    page.context.grant_permissions([])
    press(page, "Speak")
    status(page).to_contain_text("The microphone is blocked. Allow it")


def test_another_language_gives_its_cause_and_no_text(page, server):
    english = ROOT / "examples-english" / "meeting.flac"
    choose(page, english.read_bytes())
    status(page).to_contain_text("does not seem to be Mandarin")
    expect(page.locator(".text")).to_have_count(0)
    replies = server.converse((read_audio(english) * 32767).astype("<i2").tobytes())
    assert not sentences(replies) and any("Mandarin" in own.get("warning", "") for own in replies)


def test_a_missing_key_a_wrong_one_and_a_limit_say_what_to_do(blank, strict):
    blank.goto(strict.url)
    for key, told in (
        ("", "needs an API key. Type"),
        ("钥匙", "key is wrong. Type"),
        (KEY, "Done."),
    ):
        blank.get_by_label("API key").fill(key)
        choose(blank, clip("light").read_bytes())
        status(blank).to_contain_text(told)
    choose(blank, bytes(20_000_000))
    status(blank).to_contain_text("limit of 0.3 MB. Send less")


def test_a_server_that_hangs_or_stops_says_what_to_do(blank):
    with serving("--model", "gmm", "--rate", 16000) as server:
        blank.goto(server.url)
        press(blank, "Speak")
        status(blank).to_have_text("Listening…")
        server.process.send_signal(signal.SIGSTOP)
        press(blank, "Stop")
        status(blank).to_contain_text("The server does not answer. Restart")
        choose(blank, clip("light").read_bytes())
        press(blank, "Stop")
        status(blank).to_have_text("Stopped at 0%.")
    for start in (lambda: press(blank, "Speak"), lambda: choose(blank, b"RIFF")):
        start()
        status(blank).to_contain_text("The server cannot be reached. Start")
        blank.locator("#status").evaluate("own => own.replaceChildren()")


def test_a_grammar_shows_while_its_panel_is_closed_and_has_fields_for_slots(page):
    panel = page.get_by_text("Grammar or hot words")
    panel.click()
    page.locator("#grammar").fill(SWITCH.replace("{on}", "{<b>on</b>}"))
    expect(panel).to_contain_text("Nothing is listed for <room>")
    page.get_by_label("Slot <room>").fill("卧室\n客厅")
    panel.click()
    expect(page.get_by_text("A grammar is in force, and other speech is ignored.")).to_be_visible()
    choose(page, as_file(pcm("light", "city")))
    status(page).to_have_text("Done.")
    expect(page.locator(".text")).to_have_text(LIGHT)
    expect(page.locator("#finals code")).to_have_text('switch {"action":"<b>on</b>","room":"客厅"}')
    expect(page.locator("li").last).to_contain_text("not in the grammar")
    press(page, "Speak")
    expect(page.locator("section").nth(1)).to_contain_text("not in the grammar")
    press(page, "Stop")
    status(page).to_have_text("Nothing that was said is in the grammar.")


def test_mistakes_are_reported_with_lines_that_count_the_blank_ones(page):
    page.get_by_text("Grammar or hot words").click()
    page.locator("#grammar").fill("\n\npublic <a> 打开灯;")
    expect(page.locator("#grammar-error")).to_contain_text("line 3: expected '='")
    page.locator("#grammar").fill("")
    page.locator("#hotwords").fill("\n钟文书\n\n☃")
    choose(page, clip("buy").read_bytes())
    status(page).to_contain_text("Hot words, line 4:")
    page.locator("#hotwords").fill("\n钟文书\n\n")
    choose(page, clip("buy").read_bytes())
    expect(page.locator(".text")).to_contain_text("钟文书")


def test_tones_have_characters_a_key_and_labels_that_fit(page):
    page.set_viewport_size({"width": 400, "height": 800})
    choose(page, as_file(pcm("meeting", "light")))
    expect(page.locator("#plot .character")).to_have_text(list(LIGHT[:-1]))
    expect(page.locator("#colours")).to_be_visible()
    held = []
    page.route("**/tones", lambda route: held.append(route))
    with page.expect_request("**/tones"):
        page.locator(".text").first.click()
    expect(page.locator("#plot")).to_be_empty()
    held[0].continue_()
    expect(page.locator("#plot .character")).to_have_text(list("我们明天下午三点在学校开会"))
    boxes = [label.bounding_box() for label in page.locator("#plot .pinyin").all()]
    assert all(a["x"] + a["width"] < b["x"] for a, b in pairwise(boxes))


def test_tones_are_judged_by_what_was_said_not_by_its_digits(page, data):
    choose(page, (data / "commands-dev/audio/S0252-BAC009S0252W0001.opus").read_bytes())
    expect(page.locator(".text")).to_contain_text("2")
    expect(page.locator("#plot")).to_contain_text("liang3两")
    expect(page.locator("#plot .differs")).to_have_count(0)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_all_text_has_a_contrast_of_4_5(page, scheme):
    def luminance(colour):
        parts = np.array(re.findall(r"[\d.]+", colour)[:3], float) / 255
        linear = np.where(parts <= 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722] + 0.05

    page.emulate_media(color_scheme=scheme)
    paper = page.evaluate("getComputedStyle(document.body).backgroundColor")
    for selector in (".note", "#status", "#partial", ".error", "#in-force"):
        ink = page.locator(selector).first.evaluate("own => getComputedStyle(own).color")
        darker, lighter = sorted(map(luminance, (ink, paper)))
        assert lighter / darker >= 4.5, selector
