"""The token passing of Miao, Wang and Ran (2008), as a slow and plain check on the compiler.

"A Dynamic Bayesian Network Based Framework for Continuous Speech Recognition and its Token Passing
Model". The numbered steps are those of its Algorithm 5. As there, a word is any acoustic unit.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from tests.acoustic.dbn.junction_tree import ZERO, JunctionTree, Potential, Token, from_scores
from wfst_asr.acoustic.dbn.template import Node, Template, Variable

LogTable = Callable[[Variable, int], np.ndarray]
"""A variable's log-probabilities at a frame, with an axis per parent and then its own.

A continuous observation has no axis of its own. A discrete one has minus infinity at every value
but the one seen.
"""

BEGIN, END = Node("begin", "last"), Node("end", "after")


class WordModel:
    """One word's two junction trees, and the tokens on its interface between frames."""

    def __init__(self, template: Template, log_table: LogTable):
        self.template, self.log_table = template, log_table
        read = {p.name for variable in template.chunk for p in variable.parents if p.lag}
        carried = [variable for variable in template.chunk if variable.name in read]
        self.before = tuple(Node(variable.name, "last") for variable in carried)
        self.after = (*(variable.node for variable in carried), END)
        self.held = from_scores(self.before, np.full([v.values for v in carried], -np.inf))

        self.prologue_tree = _tree(template.prologue, {}, [self.before])
        sizes = {node: v.values for node, v in zip(self.before, carried, strict=True)}
        self.chunk_tree = _tree(
            template.chunk + template.epilogue, sizes, [self.before, self.after]
        )

    def step_word_model(self, token: Token, frame: int) -> Token:
        """Take the best token that starts this word at `frame`; give the best that ends it."""
        template = self.template
        # Steps 1 to 4: carry the token through the prologue.
        begin = Potential((BEGIN,), {(0,): ZERO, (1,): token})
        factors = [begin, *self._factors(template.prologue, frame)]
        entering = self.prologue_tree.collect_evidence(factors, self.before)
        # Step 5: it competes with the tokens already in the word.
        for values, new in entering.tokens.items():
            if new.score > self.held.tokens[values].score:
                self.held.tokens[values] = new
        # Steps 6 to 8: through the chunk and the epilogue.
        factors = [self.held, *self._factors(template.chunk + template.epilogue, frame)]
        reached = self.chunk_tree.collect_evidence(factors, self.after).tokens
        # Steps 9 and 10: tokens with end = 0 stay, and the best of the others leaves.
        self.held = Potential(self.before, {at[:-1]: t for at, t in reached.items() if not at[-1]})
        return _best(t for at, t in reached.items() if at[-1])

    def _factors(self, variables: Sequence[Variable], frame: int) -> list[Potential]:
        return [from_scores(_family(v), self.log_table(v, frame)) for v in variables]


def recognise(
    words: Mapping[str, WordModel], frames: int, bigram: Callable[[str | None, str], float]
) -> Token:
    """Algorithm 2, on fresh word models. `bigram(previous, word)` is a log-probability."""
    ended = [Token(0.0, ())]
    for frame in range(frames):
        ended = [
            model.step_word_model(_best(_extend(t, word, bigram) for t in ended), frame)
            for word, model in words.items()
        ]
    return _best(ended)


def _extend(token: Token, word: str, bigram: Callable[[str | None, str], float]) -> Token:
    path = token.path or ()
    return Token(token.score + bigram(path[-1] if path else None, word), (*path, word))


def _best(tokens: Iterable[Token]) -> Token:
    return max(tokens, key=lambda token: token.score)


def _family(variable: Variable) -> list[Node]:
    """The paper's slice holds a chunk and the epilogue after it, not the one before."""
    parents = list(variable.parent_nodes)
    if variable.section == "epilogue":
        parents = [Node(name, "now" if at == "last" else at) for name, at in parents]
    return [*parents, variable.node] if variable.values else parents


def _tree(
    variables: Sequence[Variable], sizes: dict[Node, int], interfaces: list[Sequence[Node]]
) -> JunctionTree:
    sizes = sizes | {variable.node: variable.values for variable in variables if variable.values}
    return JunctionTree(sizes, [*map(_family, variables), *interfaces])
