"""Train the bundled neural language model on the text of every kind: lm/neural.safetensors."""

import random
from dataclasses import replace
from pathlib import Path

from console import recipe_parser
from mandarin_text import gather_text, read_text_of

from wfst_asr.io.atomic import write_bytes
from wfst_asr.models.archive import Model
from wfst_asr.train.dnn.language import LstmConfig, train_lstm
from wfst_asr.train.dnn.memory import keep_freed_memory

# For each kind of text: how often it is read in a round, and the share of its short sentences that
# are marked as typical. The network learns from them all, but expects those.
KINDS = {
    "prompts": (3.0, 1.0),
    "wikipedia": (2.2, 0.2),
    "everyday": (1.5, 0.15),
    "dialogues": (0.6, 0.1),
    "meetings": (0.15, 0.3),
    "official": (0.4, 0.3),
    "manuals": (1.0, 0.2),
    "commands": (0.5, 0.15),
    "numbers": (0.4, 0.2),
    "latin": (0.3, 0.1),
    "names": (0.6, 0.1),
    "terms": (0.8, 0.02),
}
SHORT = 40
EPOCHS_PER_ROUND = 12
"""An epoch is a slice of a round here, so that an interrupted run loses little."""

CONFIG = LstmConfig(learning_rate=2.5e-3, weight_decay=0.1, dropout=0.1, batch_characters=3000)


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--init", type=Path, help="a model whose neural LM to go on from")
    parser.add_argument("--epochs", type=int, help="twelve make a round; 36, or 8 with --init")
    args = parser.parse_args()
    keep_freed_memory()
    gather_text(args.data, args.exp / "lm")
    sentences, shares, typical, rng = [], [], set(), random.Random(0)
    for kind, (passes, marked) in KINDS.items():
        own = [sentence.replace(" ", "") for sentence in read_text_of(args.exp / "lm", kind)]
        typical |= {s for s in own if rng.random() < marked and len(s) <= SHORT}
        sentences += own
        shares += [passes / EPOCHS_PER_ROUND] * len(own)
    init = Model.load(args.init).neural_lm if args.init else None
    config = replace(CONFIG, epochs=args.epochs or (8 if init else 36), min_count=6)
    lm = train_lstm(sentences, args.exp / "lm" / "work", config, typical, args.jobs, shares, init)
    write_bytes(args.exp / "lm" / "neural.safetensors", lm.to_bytes())


if __name__ == "__main__":
    main()
