"""Train the default tone model, and the maximum-likelihood HMMs it is compared with."""

from console import recipe_parser
from tone_data import Corpus

from wfst_asr.io.atomic import write_bytes
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.train.tones.augment import Clip
from wfst_asr.train.tones.fit import train_on_clips


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    corpus = Corpus(args.data, args.exp, args.jobs)
    clips = [Clip(raw, sentence_syllables(words)) for raw, words in corpus.train()]
    for kind, name in (("hmm", "tone-hmm"), ("hcrf", "tone")):
        model = train_on_clips(clips, kind, args.jobs)
        write_bytes(args.exp / "tone" / f"{name}.safetensors", model.to_bytes())


if __name__ == "__main__":
    main()
