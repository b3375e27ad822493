"""Train a small scorer on what `export --format features` wrote, and recognise with it.

python examples/own_scorer.py EXPORTED MODEL RECORDING...
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch

from wfst_asr import Recognizer
from wfst_asr.features.config import FeatureConfig

folder, model, *recordings = map(Path, sys.argv[1:])
index = json.loads((folder / "features.json").read_text())
STEP, REACH = index["step"], 5


def spliced(features):
    """A row for each step of the model, with the frames around it."""
    frames = np.arange(0, len(features), STEP)[:, None] + np.arange(-REACH, REACH + 1)
    return torch.from_numpy(features.take(frames, axis=0, mode="clip")).flatten(1)


utterances = [dict(np.load(folder / name)) for name in index["files"].values()]
x = torch.cat([spliced(utterance["features"]) for utterance in utterances])
y = torch.cat([torch.from_numpy(utterance["targets"][::STEP]) for utterance in utterances]).long()

torch.manual_seed(0)
network = torch.nn.Sequential(
    torch.nn.BatchNorm1d(x.shape[1]),
    *(torch.nn.Linear(x.shape[1], 256), torch.nn.ReLU(), torch.nn.Dropout(0.1)),
    torch.nn.Linear(256, index["emissions"]),
)
optimiser = torch.optim.AdamW(network.parameters())
for _ in range(8):
    for batch in torch.randperm(len(x)).tensor_split(len(x) // 256 + 1):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(x[batch]), y[batch]).backward()
        optimiser.step()
network.eval().requires_grad_(False)
log_priors = ((y.bincount(minlength=index["emissions"]) + 1) / len(y)).log()


class Scorer:
    features, context = FeatureConfig(**index["features"]), (REACH, REACH)

    def scores(self, sound):
        """Posteriors, divided by the priors, stand in for likelihoods."""
        outputs = network(spliced(sound.features(self.features)))
        return (outputs.log_softmax(dim=1) - log_priors).numpy()


recognizer = Recognizer.load(model, scorer=Scorer())
for recording in recordings:
    print(recording.stem, recognizer.transcribe(recording).text)
