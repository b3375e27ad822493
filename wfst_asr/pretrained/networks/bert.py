"""A pretrained masked language model: BERT, with a token for each Chinese character."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text
from wfst_asr.pretrained.network import PretrainedNetwork

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

MASK = "[MASK]"
_ATTENTION = ("self.query", "self.key", "self.value", "output.dense")


class Bert(PretrainedNetwork):
    part, files = "bert", ("vocab.txt",)

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        return {token: index for index, token in enumerate(self.open().settings["tokens"])}

    def costs(self, rows: Sequence[Sequence[str]]) -> np.ndarray:
        """For each `MASK` in rows of equal length, in order, the cost of every token there."""
        known = self.vocabulary
        framed = (("[CLS]", *row, "[SEP]") for row in rows)
        ids = np.array([[known.get(token, known["[UNK]"]) for token in row] for row in framed])
        return -self.open().run(ids=ids, masked=np.argwhere(ids == known[MASK]))

    def write(self, graph: "Writer") -> tuple[str, Settings]:
        source, config = graph.source, graph.source.config
        if config.get("model_type") != "bert":
            raise InputError(f"is a {config.get('model_type')} network, not BERT", self.source.name)
        root, epsilon = source.prefix("embeddings.LayerNorm.weight"), config["layer_norm_eps"]
        table = source[f"{root}embeddings.word_embeddings.weight"]
        ids = graph.input("ids", "rows", "steps", dtype=np.int64)
        places = source[f"{root}embeddings.position_embeddings.weight"]
        places = places + source[f"{root}embeddings.token_type_embeddings.weight"][0]
        used = graph.op("Slice", places, np.array([0]), graph.op("Shape", ids, start=1))
        x = graph.op("Add", graph.rows(table, ids), used)
        x = graph.norm(x, f"{root}embeddings.LayerNorm", epsilon)
        for name in (f"{root}encoder.layer.{i}" for i in range(config["num_hidden_layers"])):
            names = [f"{name}.attention.{part}" for part in _ATTENTION]
            x = graph.op("Add", x, graph.attention(x, names, config["num_attention_heads"]))
            x = graph.norm(x, f"{name}.attention.output.LayerNorm", epsilon)
            change = graph.feed_forward(x, f"{name}.intermediate.dense", f"{name}.output.dense")
            x = graph.norm(graph.op("Add", x, change), f"{name}.output.LayerNorm", epsilon)
        x = graph.op("GatherND", x, graph.input("masked", "masks", 2, dtype=np.int64))
        x = graph.op("Gelu", graph.linear(x, "cls.predictions.transform.dense"))
        x = graph.norm(x, "cls.predictions.transform.LayerNorm", epsilon)
        output = graph.op("LogSoftmax", graph.product(x, table, source["cls.predictions.bias"]))
        return output, {"tokens": read_text(source.folder / "vocab.txt").split("\n")[: len(table)]}
