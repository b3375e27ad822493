"""The page in a real Chromium, whose microphone is a file."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.server.serving import KEY, ROOMS, SWITCH, as_file, clip, pcm

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("WFST_ASR_TEST_BROWSER"), reason="Chromium is not on PATH"
)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    assert CHROMIUM, "WFST_ASR_TEST_BROWSER is set, but Chromium is not on PATH"
    microphone = tmp_path_factory.mktemp("microphone") / "weather.wav"
    microphone.write_bytes(as_file(bytes(48000) + pcm("weather", rate=48000), 48000))
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}%noloop",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser):
    page, requested, errors = browser.new_page(), [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    assert [url for url in requested if not url.removeprefix("blob:").startswith(page.url)] == []
    assert errors == []
    page.close()


def test_speech_shows_as_partial_text_final_text_and_tones(page, server):
    page.goto(server.url)
    page.evaluate("""() => {
        window.partials = [];
        const partial = document.getElementById("partial");
        new MutationObserver(() => partials.push(partial.textContent))
            .observe(partial, {childList: true});
    }""")
    page.get_by_role("button", name="Speak").click()
    expect(page.locator("#finals")).to_contain_text("天气")
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("status")).to_have_text("Done.")
    assert any(page.evaluate("partials"))
    expect(page.locator("#plot")).to_contain_text("tian1")
    assert page.locator("#plot path").get_attribute("d").count("L") > 50


def test_a_dropped_file_with_a_grammar(page, server):
    page.goto(server.url)
    page.get_by_text("Grammar or hot words").click()
    page.locator("#grammar").fill(SWITCH.replace("{on}", "{<b>on</b>}") + ROOMS)
    page.evaluate(
        """bytes => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], "light.flac"));
            document.dispatchEvent(new DragEvent("drop", {dataTransfer}));
        }""",
        list(clip("light").read_bytes()),
    )
    expect(page.locator("#finals button")).to_have_text("请打开客厅的灯。")
    expect(page.locator("#finals code")).to_have_text('switch {"action":"<b>on</b>","room":"客厅"}')
    expect(page.locator("#plot .syllable")).to_have_count(7)

    page.locator("#grammar").fill("public <a> = (灯;")
    page.locator("#file").set_input_files(clip("light"))
    expect(page.locator("#status.error")).to_contain_text("expected")


def test_a_chosen_file_with_hot_words(page, server):
    page.goto(server.url)
    page.get_by_text("Grammar or hot words").click()
    page.locator("#hotwords").fill("钟文书")
    page.locator("#file").set_input_files(clip("buy"))
    expect(page.locator("#finals")).to_contain_text("钟文书")


def test_the_page_asks_for_the_key(page, strict):
    page.goto(strict.url)
    page.locator("#file").set_input_files(clip("light"))
    expect(page.get_by_role("status")).to_contain_text("API key")
    page.get_by_label("API key").fill(KEY)
    page.locator("#file").set_input_files(clip("light"))
    expect(page.locator("#finals")).to_contain_text("客厅")
