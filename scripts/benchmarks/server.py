"""Measurements for docs/server.md: the delay of live streams, and memory over many requests.

`live` goes by the clock, so it needs a machine that is doing nothing else.
"""

import argparse
import asyncio
import io
import json
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

import numpy as np
import openai
import psutil
import soundfile
from websockets.asyncio.client import connect

from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import SAMPLE_RATE as RATE

MESSAGE_SECONDS = 0.2  # as in Vosk's examples
MESSAGE = round(MESSAGE_SECONDS * RATE)


@contextmanager
def serving(clients: int) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-m", "wfst_asr", "serve", "--port=0", f"--max-clients={clients}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            ready = next((line for line in process.stderr if "listening" in line), None)
            if ready is None:
                sys.exit("the server did not start")
            Thread(target=sys.stderr.writelines, args=[process.stderr], daemon=True).start()
            yield ready.split("//")[1].strip(), psutil.Process(process.pid)
        finally:
            process.terminate()


async def stream(
    address: str, samples: np.ndarray, start: float | None = None, **config: object
) -> list[tuple[dict, float]]:
    """Each reply, with the seconds since `start`. Without one, the audio is sent at full speed."""
    messages = [part.tobytes() for part in np.split(samples, range(MESSAGE, len(samples), MESSAGE))]
    async with connect(f"ws://{address}", proxy=None, ping_interval=None) as socket:

        async def send() -> None:
            await socket.send(json.dumps({"config": {"sample_rate": RATE, **config}}))
            for number, message in enumerate([*messages, '{"eof" : 1}'], 1):
                if start is not None:  # A microphone does not wait for replies.
                    await asyncio.sleep(start + number * MESSAGE_SECONDS - time.monotonic())
                await socket.send(message)

        sending = asyncio.create_task(send())
        replies = [(json.loads(text), time.monotonic() - (start or 0)) async for text in socket]
        await sending
    assert len(replies) == len(messages) + 1, replies[-1]
    return replies


def as_pcm(samples: np.ndarray) -> np.ndarray:
    return (samples * 32767).astype("<i2")


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def live(given: argparse.Namespace) -> None:
    """Everyone talks all the time: test clips end to end, with a second of silence after each."""
    clips = read_corpus(given.data / "commonvoice-zh" / "test.tsv")
    length, recordings = round(given.seconds * RATE), []
    for number in range(given.streams):
        samples, own = np.zeros(0), iter(clips[number :: given.streams])
        while len(samples) < length and (clip := next(own, None)):
            samples = np.concatenate([samples, clip.samples(), np.zeros(RATE)])
        recordings.append(as_pcm(samples[:length]))

    async def together(address: str) -> list[list[tuple[dict, float]]]:
        starts = time.monotonic() + np.random.default_rng(0).uniform(1, 6, len(recordings))
        return await asyncio.gather(*map(stream, [address] * len(starts), recordings, starts))

    with serving(given.streams + 1) as (address, process):
        alone = [asyncio.run(stream(address, samples)) for samples in recordings]
        before = cpu_seconds(process)
        at_once = asyncio.run(together(address))
        spent, memory = cpu_seconds(process) - before, process.memory_info().rss

    same = sum(
        [reply for reply, _ in one] == [reply for reply, _ in other]
        for one, other in zip(alone, at_once, strict=True)
    )
    print(f"{same} of {len(alone)} streams got every reply as they did alone")
    print(f"a stream takes {spent / sum(map(len, recordings)) * RATE:.1%} of a core")
    print(f"the server holds {memory / 1e6:.0f} MB")
    delays = {"audio to reply": [], "audio to final result": [], "last word to final result": []}
    every, final, from_speech = delays.values()
    for replies in at_once:
        for number, (reply, seconds) in enumerate(replies, 1):
            every.append(seconds - number * MESSAGE_SECONDS)
            if reply.get("text") and number < len(replies):
                final.append(every[-1])
                from_speech.append(seconds - reply["result"][-1]["end"])
    for name, values in delays.items():
        median, high, most = np.percentile(values, [50, 95, 100])
        print(
            f"{name}: median {median:.3f} s, 95% {high:.3f} s, most {most:.3f} s of {len(values)}"
        )


def memory(given: argparse.Namespace) -> None:
    """Single words. One request in ten brings new hot words, and one in ten a new grammar."""
    clips, chance = read_corpus(given.data / "hsk-words"), random.Random(0)
    with serving(4) as (address, process):
        http = openai.DefaultHttpxClient(trust_env=False)
        client = openai.OpenAI(base_url=f"http://{address}/v1", api_key="none", http_client=http)
        for number in range(1, given.requests + 1):
            samples = as_pcm(clips[number % len(clips)].samples())
            phrases = "\n".join(clip.text for clip in chance.sample(clips, 10))
            fields = chance.choices([{}, {"hotwords": phrases}, {"grammar": phrases}], [8, 1, 1])[0]
            if number % 2:
                asyncio.run(stream(address, samples, **fields))
            else:
                soundfile.write(file := io.BytesIO(), samples, RATE, format="WAV")
                client.audio.transcriptions.create(
                    model="", file=file.getvalue(), extra_body=fields
                )
            if number % max(given.requests // 10, 1) == 0:
                print(
                    f"after {number} requests: {process.memory_info().rss / 1e6:.0f} MB, "
                    f"{process.num_fds()} open files, {cpu_seconds(process):.0f} s of CPU",
                    flush=True,
                )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (live, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", type=Path, help="the folder with commonvoice-zh/ and hsk-words/")
    parser.add_argument("--streams", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=35, help="of each stream")
    parser.add_argument("--requests", type=int, default=1000)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
