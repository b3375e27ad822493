"""How long a stream's results would take to come, if the audio were arriving live."""

import time
from typing import NamedTuple

RATE = 16000
CHUNK = RATE // 50


class Heard(NamedTuple):
    """Delays are in seconds, from the times of each final result's first and last words."""

    finals: list[str]
    last_partials: list[str]
    first_delays: list[float]
    final_delays: list[float]
    load: float


def listen(recognizer, samples) -> Heard:
    stream, heard, shown = recognizer.stream(), Heard([], [], [], [], 0), []
    clock, started = 0.0, time.process_time()  # the clock of a machine that hears this live
    for at in [*range(0, len(samples), CHUNK), None]:
        before = time.process_time()
        updates = stream.finish() if at is None else stream.feed(samples[at : at + CHUNK])
        arrived = len(samples) if at is None else at + CHUNK
        clock = max(clock, arrived / RATE) + time.process_time() - before
        for text, _, final in updates:
            if final is None:
                shown.append((text, clock))
                continue
            heard.finals.append(text)
            heard.last_partials.extend(text for text, _ in shown[-1:])
            if final.words and shown:
                heard.first_delays.append(shown[0][1] - final.words[0].start / 100)
                heard.final_delays.append(clock - final.words[-1].end / 100)
            shown = []
    return heard._replace(load=(time.process_time() - started) * RATE / len(samples))
