"""Train the bundled neural language model on the Wikipedia text: lm/neural.safetensors."""

from console import recipe_parser

from wfst_asr.io.atomic import write_bytes
from wfst_asr.tools.sentences import read_sentences
from wfst_asr.train.dnn.language import train_lstm
from wfst_asr.train.dnn.memory import keep_freed_memory


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    keep_freed_memory()
    # The prompts only mark sentences of the Wikipedia text, which has nothing close to dev or test.
    text, prompts = (
        [sentence.replace(" ", "") for sentence in read_sentences(args.data / name)]
        for name in ("lm/wikipedia.txt.gz", "commonvoice-zh/train.tsv")
    )
    lm = train_lstm(text, args.exp / "lm" / "work", typical=set(prompts), jobs=args.jobs)
    write_bytes(args.exp / "lm" / "neural.safetensors", lm.to_bytes())


if __name__ == "__main__":
    main()
