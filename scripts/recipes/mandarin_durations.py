"""Give a Mandarin model a duration model, from its own alignments of the training corpus."""

from pathlib import Path

from console import recipe_parser

from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.io.progress import progress
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.rescore.duration import DurationRescorer
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.alignment.forced import Aligner, AlignmentError


def aligned(tools: tuple[Aligner, Segmenter, Lexicon], clip: Utterance) -> list[Word]:
    aligner, segmenter, lexicon = tools
    words = segmenter.split(normalise(clip.text or ""))
    if not all(word in lexicon for word in words):
        return []
    try:
        return aligner.align_words(Sound(clip.samples()), words)
    except AlignmentError:
        return []


def with_durations(model: Model, data: Path, jobs: int = 1, every: int = 1) -> Model:
    clips = read_corpus(data / "commonvoice-zh" / "train.tsv")[::every]
    tools = Aligner(model.acoustic, model.lexicon), Segmenter(model.lexicon), model.lexicon
    spoken = progress(LocalExecutor(jobs).map(aligned, tools, clips), len(clips), "aligning")
    return model.with_rescorer(DurationRescorer.train(spoken))


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--model", help="by default, the bundled one")
    parser.add_argument("--every", type=int, default=1, help="align only one clip in this many")
    args = parser.parse_args()
    model = with_durations(Model.load(args.model), args.data, args.jobs, args.every)
    model.save(args.exp / "mandarin" / "durations.model")


if __name__ == "__main__":
    main()
