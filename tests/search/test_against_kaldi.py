import numpy as np
import pytest

from wfst_asr.graph.arrays import to_const_fst
from wfst_asr.graph.export import emission_arrays
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.recognizer import Recognizer
from wfst_asr.search.decoder import Decoder, SearchConfig

kaldifst = pytest.importorskip("kaldifst")
kaldi_decoder = pytest.importorskip("kaldi_decoder")


def test_best_paths_on_the_bundled_graph_agree_with_faster_decoder(examples, tmp_path):
    first_pass = Recognizer.load().first_pass
    graph, lm_weight = first_pass.graph, first_pass.config.weights.lm_weight
    to_const_fst(emission_arrays(graph)).write(str(tmp_path / "HCLG.fst"))
    fst = kaldifst.StdConstFst.read(str(tmp_path / "HCLG.fst"))
    options = kaldi_decoder.FasterDecoderOptions(beam=14, max_active=10_000, min_active=200)
    theirs = kaldi_decoder.FasterDecoder(fst, options)
    ours = Decoder(graph, SearchConfig(14, 0, 10_000, 200, Weights(lm_weight)))
    for clip in sorted(examples.glob("*.flac")):
        scores = first_pass.scores(read_audio(clip))
        theirs.decode(kaldi_decoder.DecodableCtc(scores / np.float32(lm_weight)))
        _, _, words, weight = kaldifst.get_linear_symbol_sequence(theirs.get_best_path()[1])
        ours.start()
        ours.advance(scores)
        path = ours.best_path()
        assert path.words == [graph.words[word] for word in words]
        assert path.cost == pytest.approx(weight.value1 + weight.value2, abs=0.01)
