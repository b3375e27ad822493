"""What the network is trained to minimise. Each returns a loss and a figure to report."""

import numpy as np
import torch
from torch.nn import functional

from wfst_asr.train.dnn import mmi
from wfst_asr.train.dnn.batches import Target
from wfst_asr.train.dnn.network import Network

_TOLERANCE = 2  # steps that a phone boundary may move from the alignment's
HELPER_WEIGHT = 0.15
_OUTPUT_DECAY = 5e-5  # MMI leaves the scores' common level free to drift
_LARGEST_SCORE = 30


def cross_entropy(
    network: Network, hidden: torch.Tensor, targets: list[Target]
) -> tuple[torch.Tensor, float]:
    labels = torch.from_numpy(np.concatenate([target.by_step() for target in targets]))
    loss = functional.cross_entropy(network.output(hidden).flatten(0, 1), labels.to(hidden.device))
    return loss, -loss.item()


def lattice_free_mmi(
    network: Network,
    hidden: torch.Tensor,
    targets: list[Target],
    everything: mmi.PhoneGraph,
    boost: float = 0.0,
) -> tuple[torch.Tensor, float]:
    """The transcript has to win by `boost` for each step that a rival gets wrong."""
    scores, guesses = network.output(hidden), network.helper(hidden)
    likelihoods = scores.detach().clamp(-_LARGEST_SCORE, _LARGEST_SCORE).exp_().cpu().numpy()
    mistakes = guesses.detach().softmax(dim=2)
    right, rival, objective = np.zeros_like(likelihoods), np.zeros_like(likelihoods), 0.0
    for i, target in enumerate(targets):
        if target.taught is None:
            transcript = mmi.numerator(target.emissions, target.bounds, _TOLERANCE)
            gain = mmi.forward_backward(transcript, likelihoods[i], right[i])
        else:
            mmi.forward_backward(everything, np.exp(target.taught.astype("f4")), right[i])
            gain = float(np.vdot(right[i], np.log(likelihoods[i])))
        if boost and target.taught is None:
            likelihoods[i] *= np.exp(boost * (1 - right[i]))
        gain -= mmi.forward_backward(everything, likelihoods[i], rival[i])
        if np.isfinite(gain):
            objective += gain
        else:
            right[i] = rival[i] = mistakes[i] = 0
    rival -= right
    wanted, gradient = (torch.from_numpy(array).to(scores.device) for array in (right, rival))
    steps = scores.shape[0] * scores.shape[1]
    # Not the objective itself, but a sum that has the same gradient.
    loss = scores.ravel().dot(gradient.add_(scores.detach(), alpha=_OUTPUT_DECAY).ravel())
    helper = guesses.ravel().dot(mistakes.sub_(wanted).ravel())
    return (loss + HELPER_WEIGHT * helper) / steps, objective / steps
