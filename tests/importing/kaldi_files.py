"""Has Kaldi's own programs make a small model, its graph, lattices and their best paths.

`python -m tests.importing.kaldi_files` writes the copies in kaldi/, which serve without Kaldi.
"""

import gzip
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm

STORED = Path(__file__).with_name("kaldi")
SCALE, BEST = 0.5, 4
PDFS = {"hmm": 12, "chain": 8}

_WORDS = ["<eps>", "买", "卖", "书", "书包", "#0", "<s>", "</s>"]
_LEXICON = {1: [2, 3, 6], 2: [2, 3, 7], 3: [4, 6], 4: [4, 2]}  # Phones from 5 disambiguate.
_STATES = {
    "hmm": [f"<PdfClass> {i} <Transition> {i} 0.6 <Transition> {i + 1} 0.4" for i in range(3)],
    "chain": ["<ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5"],
}
_SCRIPT = f"""
gmm-init-mono topo 1 final.mdl tree
copy-transition-model --binary=false final.mdl text.mdl
fstcompile L.txt | fstarcsort --sort_type=olabel > L.fst
arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt old.arpa G.fst
compile-graph --read-disambig-syms=disambig tree final.mdl L.fst G.fst HCLG.fst
fstconvert --fst_type=vector HCLG.fst vector.fst
fstsymbols --osymbols=words.txt vector.fst | fstconvert --fst_type=const --fst_align - aligned.fst
search="latgen-faster-mapped --acoustic-scale={SCALE} --beam=99 --lattice-beam=4"
$search final.mdl HCLG.fst ark:scores ark:lat
$search --determinize-lattice=false final.mdl HCLG.fst ark:scores ark:states
lattice-copy ark:lat ark,t:lat.txt
best() {{
    lattice-to-nbest --acoustic-scale={SCALE} --n={BEST} ark:$1 ark:- |
        nbest-to-linear ark:- ark:/dev/null ark,t:$1.words ark,t:$1.graph ark,t:$1.acoustic
    paste $1.graph $1.acoustic $1.words > $1.best
}}
best lat
for lm in old new; do arpa-to-const-arpa --bos-symbol=6 --eos-symbol=7 $lm.ints $lm.carpa; done
lattice-lmrescore-const-arpa --lm-scale=-1 ark:lat old.carpa ark:- |
    lattice-lmrescore-const-arpa ark:- new.carpa ark:rescored
best rescored
"""
_KEPT = "final.mdl text.mdl HCLG.fst vector.fst aligned.fst lat lat.txt words.txt old.arpa new.arpa"


def is_installed():
    return shutil.which("latgen-faster-mapped") is not None


def scores(kind):
    generator = np.random.RandomState(0)
    return {f"u{n}": generator.normal(0, 3, (n, PDFS[kind])).round(2) for n in (14, 22)}


def best_paths(folder, name):
    """By utterance, each path's words with its graph and acoustic costs."""
    found = {}
    for line in (folder / f"{name}.best").read_text().splitlines():
        key, graph, _, acoustic, _, *words = line.split()
        path = tuple(_WORDS[int(word)] for word in words)
        found.setdefault(key.partition("-")[0], {})[path] = float(graph), float(acoustic)
    return found


def make(folder, kind):
    states = "".join(f"<State> {i} {s} </State>\n" for i, s in enumerate([*_STATES[kind], ""]))
    entry = f"<TopologyEntry> <ForPhones> 1 2 3 4 </ForPhones>\n{states}</TopologyEntry>"
    arcs = ["0 0 5 5", "0 0 1 0 0.7"]
    for word, phones in _LEXICON.items():
        path = [0, *range(10 * word, 10 * word + len(phones) - 1), 0]
        arcs += [f"{path[i]} {path[i + 1]} {p} {word * (not i)}" for i, p in enumerate(phones)]
    rows = {
        key: "\n".join(" ".join(map(str, row)) for row in own) for key, own in scores(kind).items()
    }
    files = {
        "topo": f"<Topology>\n{entry}\n</Topology>\n",
        "L.txt": "\n".join([*arcs, "0\n"]),
        "disambig": "5\n6\n7\n",
        "words.txt": "".join(f"{word} {i}\n" for i, word in enumerate(_WORDS)),
        "scores": "".join(f"{key} [\n{text} ]\n" for key, text in rows.items()),
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    generator, numbers = np.random.RandomState(1), {word: str(i) for i, word in enumerate(_WORDS)}
    for name, order in (("old", 2), ("new", 3)):
        sentences = [generator.choice(_WORDS[1:5], 3).tolist() for _ in range(8)]
        write_lm(train_lm(sentences, order), folder / f"{name}.arpa")
        lines = (folder / f"{name}.arpa").read_text().splitlines()
        ints = (
            " ".join(numbers.get(x, x) for x in line.replace("<unk>", "8").split())
            for line in lines
        )
        (folder / f"{name}.ints").write_text("\n".join(ints) + "\n")
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", _SCRIPT], cwd=folder, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    (folder / "states.gz").write_bytes(gzip.compress((folder / "states").read_bytes(), mtime=0))
    return folder


if __name__ == "__main__":
    for kind in PDFS:
        with tempfile.TemporaryDirectory() as temporary:
            made = make(Path(temporary), kind)
            (STORED / kind).mkdir(parents=True, exist_ok=True)
            for name in (*_KEPT.split(), "states.gz", "lat.best", "rescored.best"):
                shutil.copy(made / name, STORED / kind)
