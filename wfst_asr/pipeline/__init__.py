"""The parts that the recogniser joins: model archives, graph cache, second pass."""
