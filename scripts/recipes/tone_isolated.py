"""Teach the bundled contour model the tones of syllables and words that are said alone."""

from collections import defaultdict

import mandarin_sources as sources
import numpy as np
from console import recipe_parser
from everyday_speech import EverydaySpeech
from trainers import tone_isolated as trainer

from wfst_asr.io.atomic import write_bytes
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.rescore.contour import ContourRescorer
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.tone.contour import ContourModel

ISOLATED = ("pinyin-sound", "audio-cmn", "tan")  # two speakers of syllables, and one of words
VARIED, SENTENCES = 3, 40  # of each other speaker
SHARES = np.array([1, 1.4, 2, 1.4])  # of the tones, which are the more confused the more they vary
STEPS = 3000


def main() -> None:
    parser = recipe_parser(__doc__)
    parser.add_argument("--bundle", action="store_true", help="replace the package's model")
    parser.add_argument("--every", type=int, default=1, help="rehearse on one clip in this many")
    args = parser.parse_args()
    model, teacher, rng = Model.load(), ContourModel.bundled(), np.random.default_rng(0)
    speech = EverydaySpeech(args.data, args.exp / "everyday", model, LocalExecutor(args.jobs))
    real, speakers = sources.surroundings(args.data), defaultdict(list)
    for clip in speech.aligned[:: args.every]:
        if clip.speaker in ISOLATED or not clip.speech.words[0].isascii():
            speakers[clip.speaker].append(clip)

    def heard(clips, copies):
        return trainer.recordings(clips, model.acoustic.units.phones, copies, real, rng)

    def cut(clips):
        return [own for clip in clips for own in trainer.cut_outs(clip, teacher)]

    def drawn(syllables, count):
        tones = np.array([own.allowed.argmax() for own in syllables])
        chances = SHARES[tones] / np.bincount(tones)[tones]
        chosen = rng.choice(len(syllables), count // args.every, p=chances / chances.sum())
        return [syllables[i] for i in chosen]

    *voices, words = (list(heard(speakers.pop(name), 3)) for name in ISOLATED)
    sentences = [*heard([clip for own in speakers.values() for clip in own[:VARIED]], 2)]
    sentences += heard([clip for own in speakers.values() for clip in own[VARIED:SENTENCES]], 0)
    alone = [own for voice in voices for own in drawn(voice, 20_000)]
    alone += 3 * words + drawn(cut(words), 12_000) + drawn(cut(sentences), 24_000)
    alone += [trainer.fragment(own, rng) for own in 2 * sentences]
    contour = trainer.fit(
        teacher,
        trainer.Rows.joined([trainer.isolated_rows(own, rng) for own in alone]),
        trainer.Rows.joined([trainer.sentence_rows(own, teacher, rng) for own in sentences]),
        STEPS // args.every,
    )
    (args.exp / "tone").mkdir(parents=True, exist_ok=True)
    write_bytes(args.exp / "tone" / "contour.safetensors", contour.to_bytes())
    if args.bundle:
        model.with_rescorer(ContourRescorer(contour)).unpack(NAMED["default"])


if __name__ == "__main__":
    main()
