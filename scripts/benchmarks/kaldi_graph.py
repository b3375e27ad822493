"""What Kaldi's programs need to build the same graph as ours: our tree, lexicon and topology.

Phones are marked by their place in the word, as in Kaldi's recipes, if our tree asks about that.
Making these files and compiling L are left out of Kaldi's time, though ours includes L.
"""

import subprocess
from collections import Counter
from pathlib import Path

from wfst_asr.acoustic.tree import CENTRE, ENDS_WORD, NUM_PLACES, PLACE, STARTS_WORD
from wfst_asr.acoustic.units import Units
from wfst_asr.lexicon.lexicon import Lexicon

BUILD = """
set -e -o pipefail
arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa G.fst
fsttablecompose L.fst G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded |
    fstpushspecial > LG.fst
fstcomposecontext --context-size=$(cat width) --central-position=1 --read-disambig-syms=marks \
    ilabels < LG.fst | fstarcsort --sort_type=ilabel > CLG.fst
make-h-transducer --disambig-syms-out=h-marks ilabels tree final.mdl > H.fst
fsttablecompose H.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols h-marks |
    fstrmepslocal | fstminimizeencoded | add-self-loops --reorder=true final.mdl |
    fstconvert --fst_type=const > HCLG.fst
"""
_CHAIN = (
    "<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 "
    "</State> <State> 1 </State>"
)


def prepare(units: Units, lexicon: Lexicon, folder: Path) -> None:
    """For a model whose phones have one state, as the default one's do."""
    places = range(NUM_PLACES if units.uses_places else 1)
    marked = [(0, STARTS_WORD + ENDS_WORD)]
    marked += [(phone, place) for phone in range(1, len(units.phones)) for place in places]
    ids = {pair: number for number, pair in enumerate(marked, 1)}
    width, backoff = 3 if units.tying.context[1] else 2, len(ids) + 1
    words = ["<eps>", *lexicon.entries, "#0", "<s>", "</s>"]
    readings = []
    for word, variants in enumerate(lexicon.entries.values(), 1):
        for phones in (variant.phones for variant in variants):
            own = [
                STARTS_WORD * (not i) + ENDS_WORD * (i == len(phones) - 1)
                for i in range(len(phones))
            ]
            pairs = zip(map(units.phone_ids.get, phones), own, strict=True)
            readings.append((word, tuple(ids[p, place % len(places)] for p, place in pairs)))
    uses, seen = Counter(labels for _, labels in readings), Counter()
    prefixes = {labels[:n] for labels in uses for n in range(1, len(labels))}
    arcs, states = ["0 1 0 0 0.7", "0 2 0 0 0.7", "2 1 1 0", f"1 1 {backoff} {len(words) - 3}"], 3
    for word, labels in readings:
        seen[labels] += uses[labels] > 1 or labels in prefixes
        *body, last = [*labels, backoff + seen[labels]] if seen[labels] else labels
        source = 1
        for label in body:
            arcs.append(f"{source} {states} {label} {word}")
            source, states, word = states, states + 1, 0
        arcs += [f"{source} {end} {last} {word} 0.7" for end in (1, 2)]
    phones = " ".join(map(str, ids.values()))
    files = {
        "L.txt": [*arcs, "1"],
        "words.txt": [f"{word} {number}" for number, word in enumerate(words)],
        "marks": range(backoff, backoff + max(seen.values()) + 1),
        "width": [width],
        "topo": [f"<Topology> <TopologyEntry> <ForPhones> {phones} </ForPhones> {_CHAIN}"]
        + ["</TopologyEntry> </Topology>"],
        "tree": [f"ContextDependency {width} 1 ToPdf {_tree(units, ids)} EndContextDependency"],
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
    script = "fstcompile L.txt | fstarcsort --sort_type=olabel > L.fst"
    script += " && gmm-init-model-flat tree topo final.mdl"
    subprocess.run(["bash", "-c", script], cwd=folder, check=True, capture_output=True)


def _tree(units: Units, ids: dict[tuple[int, int], int]) -> str:
    tree = units.tying
    answers = [  # Kaldi's phone 0 is the edge of the utterance, which we take for silence.
        " ".join(map(str, [0] * int(row[0]) + [n for (phone, _), n in ids.items() if row[phone]]))
        for row in tree.questions
    ]

    def branch(node: int, phone: int, place: int) -> str:
        if node < 0:
            return f"CE {~node}"
        position, question, no, yes = tree.nodes[node].tolist()
        if position in (CENTRE, PLACE):
            holds = question >> place & 1 if position == PLACE else tree.questions[question, phone]
            return branch(yes if holds else no, phone, place)
        sides = " ".join(branch(side, phone, place) for side in (yes, no))
        return f"SE {position} [ {answers[question]} ] {{ {sides} }}"

    roots = (
        f"TE -1 2 ( {' '.join(branch(int(root), phone, place) for root in tree.roots[phone])} )"
        for phone, place in ids
    )
    return f"TE 1 {len(ids) + 1} ( NULL {' '.join(roots)} )"
