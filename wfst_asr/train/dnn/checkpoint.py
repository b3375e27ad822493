"""A network's weights and its optimisers' states, to resume training from."""

from collections.abc import Sequence
from pathlib import Path

import torch

from wfst_asr.io.archive import nest, pack, read_bytes, unnest, unpack
from wfst_asr.io.atomic import write_bytes

KIND, VERSION = "network checkpoint", 1

Optimisers = Sequence[torch.optim.Optimizer]


def save(path: Path, network: torch.nn.Module, optimisers: Optimisers, epochs: int) -> None:
    tensors = nest("network", network.state_dict())
    for number, optimiser in enumerate(optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= nest(f"optimiser{number}.{index}", state)
    arrays = {name: torch.as_tensor(value).cpu().numpy() for name, value in tensors.items()}
    write_bytes(path, pack(KIND, VERSION, {"epochs": epochs}, arrays))


def restore(path: Path, network: torch.nn.Module, optimisers: Optimisers) -> int:
    """Returns the number of epochs that are done."""
    settings, arrays = unpack(read_bytes(path), KIND, VERSION, path)
    tensors = {name: torch.tensor(array) for name, array in arrays.items()}
    network.load_state_dict(unnest("network", tensors))
    for number, optimiser in enumerate(optimisers):
        stored = optimiser.state_dict()
        for name, tensor in unnest(f"optimiser{number}", tensors).items():
            index, key = name.split(".")
            stored["state"].setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict(stored)
    return settings["epochs"]
