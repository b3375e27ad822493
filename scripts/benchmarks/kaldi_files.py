"""Kaldi's own graph and lattices of real speech, read by us. Its programs must be on PATH.

Kaldi trains small triphones on a third of AN4 and decodes the test set. We then search its
HCLG.fst with its scores, and read its gzipped binary lattices.
"""

import argparse
import struct
import subprocess
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wfst_asr import KaldiRecognizer, Sound
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.formats.kaldi.binary import Cursor
from wfst_asr.formats.kaldi.reader import read_kaldi_archive
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lexicon.lexicon import Lexicon

SCALE = 1 / 14
TIE = 0.01  # The LM is flat, so homophones such as TO and TWO cost the same.
RECIPE = """
fstcompile L.txt | fstarcsort --sort_type=olabel > L.fst
graphs() {
    compile-train-graphs --read-disambig-syms=marks tree final.mdl L.fst ark:text ark:graphs
}
estimate() {
    gmm-acc-stats-ali final.mdl ark:train ark:ali acc
    gmm-est --min-gaussian-occupancy=3 --mix-up=$1 final.mdl acc final.mdl
}
align() {
    gmm-align-compiled --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=8 --retry-beam=40 \
        final.mdl ark:graphs ark:train ark:ali
}
gmm-init-mono --train-feats=ark:train topo $(feat-to-dim ark:train -) final.mdl tree
graphs; align-equal-compiled ark:graphs ark:train ark:ali
for size in 120 150 200 250 300 400 500; do estimate $size; align; done
acc-tree-stats final.mdl ark:train ark:ali stats
cluster-phones stats sets - | compile-questions topo - questions
build-tree --max-leaves=300 stats roots questions topo tree
mv final.mdl mono.mdl; gmm-init-model tree stats topo final.mdl
convert-ali mono.mdl final.mdl tree ark:ali ark:converted; mv converted ali
graphs; for size in 600 900 1200; do estimate $size; done; align; estimate 1200
arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa G.fst
compile-graph --self-loop-scale=0.1 --read-disambig-syms=marks tree final.mdl L.fst G.fst HCLG.fst
gmm-compute-likes final.mdl ark:test ark:scores
latgen-faster-mapped --acoustic-scale=$SCALE --beam=16 --lattice-beam=6 final.mdl HCLG.fst \
    ark:scores "ark:|gzip > lat.1.gz" ark,t:best
"""


def prepare(an4: Path, out: Path) -> None:
    lexicon, train = Lexicon.read(an4 / "an4.dic"), read_corpus(an4 / "train")[::3]
    phones, words = ["<eps>", "SIL", *lexicon.phones], ["<eps>", *lexicon.entries, "#0"]
    arcs, seen = [f"0 0 {len(phones)} {len(words) - 1}", "0 0 1 0 0.7"], Counter()
    for word, variant in ((w, v) for w, own in lexicon.entries.items() for v in own):
        seen[variant.phones] += 1
        labels = [*map(phones.index, variant.phones), len(phones) + seen[variant.phones]]
        path = [0, *range(len(arcs), len(arcs) + len(labels) - 1), 0]
        for i, label in enumerate(labels):
            arcs.append(f"{path[i]} {path[i + 1]} {label} {words.index(word) * (not i)}")
    ids = [str(phone) for phone in range(1, len(phones))]
    states = [
        f"<State> {i} <PdfClass> {i} <Transition> {i} 0.75 <Transition> {i + 1} 0.25 </State>"
        for i in range(3)
    ]
    entry = ["<TopologyEntry> <ForPhones>", *ids, "</ForPhones>", *states, "<State> 3 </State>"]
    known = [clip for clip in train if all(word in lexicon for word in clip.text.split())]
    files = {
        "L.txt": [*arcs, "0"],
        "topo": ["<Topology>", *entry, "</TopologyEntry> </Topology>"],
        "marks": range(len(phones), len(phones) + max(seen.values()) + 1),
        "sets": ids,
        "roots": [f"shared split {phone}" for phone in ids],
        "words.txt": [f"{word} {i}" for i, word in enumerate([*words, "<s>", "</s>"])],
        "text": [" ".join([c.id, *(str(words.index(w)) for w in c.text.split())]) for c in known],
        "lm.arpa": ["\\data\\", (an4 / "an4.arpa").read_text().rpartition("\\data\\\n")[2]],
    }
    for name, lines in files.items():
        (out / name).write_text("".join(f"{line}\n" for line in lines))
    for name, clips in (("train", known), ("test", read_corpus(an4 / "test"))):
        with (out / name).open("wb") as file:
            for clip in sorted(clips, key=lambda clip: clip.id):
                rows = Sound(clip.samples()).features(FeatureConfig()).astype("<f4")
                sizes = struct.pack("<bibi", 4, len(rows), 4, rows.shape[1])
                file.write(f"{clip.id} \0BFM ".encode() + sizes + rows.tobytes())


def matrices(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    cursor = Cursor(data := path.read_bytes())
    while (end := data.find(b" \0BFM ", cursor.at)) >= 0:
        name = data[cursor.skip(end + 6 - cursor.at) : end].decode()
        _, rows, _, columns = cursor.numbers("bibi")
        yield name, cursor.array("<f4", rows * columns).reshape(rows, columns)


def main(an4: Path, out: Path) -> None:
    if not (out / "done").exists():
        out.mkdir(parents=True, exist_ok=True)
        prepare(an4, out)
        with (out / "log").open("w") as log:
            script = f"SCALE={SCALE}{RECIPE}touch done"
            subprocess.run(["bash", "-e", "-c", script], cwd=out, stderr=log, check=True)
    words = (out / "words.txt").read_text().split()[::2]
    rows = map(str.split, (out / "best").read_text().splitlines())
    theirs = {name: [words[int(word)] for word in own] for name, *own in rows}
    recognizer = KaldiRecognizer(out, out / "final.mdl", acoustic_scale=SCALE, lattice_beam=6)
    weights, entries = recognizer.weights, read_kaldi_archive(out / "lat.1.gz")
    for name, lattices in {
        "our search": ((key, recognizer.lattice(own)) for key, own in matrices(out / "scores")),
        "Kaldi's lattices": ((entry.id, entry.lattice(weights)) for entry in entries),
    }.items():
        same = tied = 0
        for key, lattice in lattices:
            paths = nbest(lattice, weights, 64)
            best = [p.tokens for p in paths if p.total(weights) < paths[0].total(weights) + TIE]
            same, tied = same + (theirs[key] == best[0]), tied + (theirs[key] in best[1:])
        print(f"{name}: of {len(theirs)} best paths, {same} are Kaldi's and {tied} tie with it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("an4", type=Path, help="holds train/, test/, an4.dic and an4.arpa")
    parser.add_argument("out", type=Path, help="for Kaldi's files")
    main(**vars(parser.parse_args()))
