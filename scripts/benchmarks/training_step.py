"""The CPU time of a training step of each network on one thread, in floats and in fixed point."""

import time
from unittest.mock import patch

import numpy as np
import torch

from wfst_asr.acoustic.dnn import Shape
from wfst_asr.train.dnn import fixed_point, language, network
from wfst_asr.train.dnn.memory import keep_freed_memory
from wfst_asr.train.dnn.products import suits_fixed_point

TURNS = 7


def acoustic_step():
    model, features = network.Network(Shape(), 43, 1000), torch.randn(10, 480, 43)
    torch.nn.init.normal_(model.output.up.weight)
    noise = network.Noise(np.random.default_rng(0), 0.1, 0.0)
    return lambda: model.output(model(features, noise)).square().mean().backward()


def language_step():
    model, ids = (
        language.Network(np.ones(4000), language.LstmConfig()),
        torch.randint(4000, (41, 50)),
    )

    def step():
        own, denominators = model.scores(model(ids[:-1]).flatten(0, 1), ids[1:].ravel())
        (denominators - own).mean().backward()

    return step


def milliseconds(step, fixed: bool) -> float:
    with patch.object(fixed_point, "available", lambda: fixed):
        started = time.process_time()
        step()
        return 1000 * (time.process_time() - started)


def main() -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    if not suits_fixed_point(torch.zeros(1)):
        raise SystemExit("fixed point is used only with AVX2 and without AVX-512")
    print("| network | floats, ms | fixed point, ms |\n|---|--:|--:|")
    for name, step in (("acoustic", acoustic_step()), ("neural LM", language_step())):
        turns = [[milliseconds(step, fixed) for fixed in (False, True)] for _ in range(1 + TURNS)]
        floats, fixed = np.median(turns[1:], axis=0)
        print(f"| {name} | {floats:.0f} | {fixed:.0f} |")


if __name__ == "__main__":
    main()
