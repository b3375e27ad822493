"""A voice assistant: it waits for its name, takes one command, and answers in text.

python examples/assistant.py                 listens to the microphone
python examples/assistant.py a.wav b.wav     listens to recordings, one after another
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from wfst_asr import InputError, Recognizer, Transcript
from wfst_asr.io.audio import SAMPLE_RATE, read_audio
from wfst_asr.io.microphone import Microphone
from wfst_asr.recognition.keywords import Spotter

GRAMMAR = """#JSGF V1.0;
grammar assistant;
public <switch> = [请] <state> <room> [的] 灯;
public <call> = [请] (打电话给 <contact> | 给 <contact> 打电话);
public <meet> = [我们] <day> <time> (在 | 和) <contact> 开会;
<state> = 打开 {on} | (关闭 | 关掉) {off};
<room> = 客厅 {living room} | 卧室 {bedroom} | 厨房 {kitchen};
<day> = 今天 {today} | 明天 {tomorrow};
<time> = <wfst.time>;
"""
ANSWERS = {
    "switch": "The {room} light is {state}.",
    "call": "Calling {contact} on {number}.",
    "meet": "Inviting {contact} ({number}) to meet {day} at {time}.",
}
# The grammar leaves <contact> undefined, so this list may change between one command and the next.
CONTACTS = {"妈妈": "555-0101", "张伟": "555-0102", "欧阳晓岚": "555-0103", "学校": "555-0104"}
PATIENCE = 8  # seconds for which it waits for a command
BLOCK = SAMPLE_RATE // 50


def converse(audio: Iterator[np.ndarray], wake_word: str) -> Iterator[str]:
    spotter, recognizer = Spotter.load([wake_word]), Recognizer.load(grammar=GRAMMAR)
    while (overheard := wait_for_name(spotter, audio)) is not None:
        yield "Yes?"
        command = take_command(recognizer, overheard, audio)
        if command is None or command.intent is None:
            yield "Sorry, I did not understand."
        else:
            number = CONTACTS.get(command.slots.get("contact"))
            yield ANSWERS[command.intent].format(**command.slots, number=number)


def wait_for_name(spotter: Spotter, audio: Iterator[np.ndarray]) -> np.ndarray | None:
    """The audio that has already followed the wake word, in which the command may have begun."""
    listener, recent = spotter.stream(), np.zeros(0, np.float32)
    for block in audio:
        recent = np.concatenate([recent[-SAMPLE_RATE:], block])
        for hit in listener.feed(block):
            return recent[-round((listener.time - hit.end) * SAMPLE_RATE) :]
    return None


def take_command(
    recognizer: Recognizer, overheard: np.ndarray, audio: Iterator[np.ndarray]
) -> Transcript | None:
    stream, waited = recognizer.stream(slots={"contact": list(CONTACTS)}), 0.0
    stream.feed(overheard)
    for block in audio:
        for update in stream.feed(block):
            if update.final and update.final.intent:
                return update.final
        waited += len(block) / SAMPLE_RATE
        if waited > PATIENCE:
            break
    return next((update.final for update in stream.finish() if update.final), None)


def played(files: Iterable[Path]) -> Iterator[np.ndarray]:
    """In blocks, as a microphone would give them, with a second of silence after each file."""
    for file in files:
        samples = np.pad(read_audio(file), (0, SAMPLE_RATE))
        yield from np.split(samples, range(BLOCK, len(samples), BLOCK))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="A voice assistant.")
    parser.add_argument("files", nargs="*", type=Path, help="recordings, instead of a microphone")
    parser.add_argument("--wake", default="小智同学", help="the wake word")
    given = parser.parse_args(arguments)
    try:
        audio = played(given.files) if given.files else iter(Microphone())
        with suppress(KeyboardInterrupt):
            for answer in converse(audio, given.wake):
                print(answer, flush=True)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
