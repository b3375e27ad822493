"""Trains what `wfst-asr tones` adds to a Mandarin model. Each finished step is kept under EXP."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import parselmouth
import soxr
from console import recipe_parser
from parselmouth import praat
from scipy.optimize import minimize
from scipy.special import softmax
from tone_clips import Clip, clips, hsk_words
from trainers.tone_citation import Sentence, examples, fit, pitch_contour

from wfst_asr.corpus.normalise import normalise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, map_file, nest, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.search.alignment.forced import Aligner
from wfst_asr.tone.citation import Range, log_posteriors
from wfst_asr.tone.inputs import ANALYSIS, ENERGY, F0
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.tools.tones import judge as judging
from wfst_asr.tools.tones.check import ToneListener, analysed_voice

HIGH_VOICE = np.log(170)
# A man's speech played faster has about a woman's formants. Her F0 is higher still.
FASTER, HIGHER = 1.17, 1.5
WORDS = 50_000
RIDGE = 0.005
# By length, the shares of Common Voice, of hsk-words and of redrawn syllables in the tuning.
SHARES = ((0.1, 0.5, 0.4), (0.4, 0.6, 0), (1, 0, 0))
VARIANTS = ("", "-other", "-trimmed", "-redrawn")
HER_MEDIAN = 265  # Hz, in hsk-words
OTHER_VOICES = ((0.97, 210, 0.7), (0.84, 125, 0.85))  # formants' scale, median F0, range's scale


def kept(path: Path, make: Callable[[], Arrays]) -> Arrays:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, pack("recipe step", 1, {}, make()))
    return map_file(path, "recipe step", 1)[1]


def aligned_speech(data: Path) -> Arrays:
    """A few clips of every speaker, and of each man a copy that sounds like a woman."""
    model, speakers, arrays = Model.load(), defaultdict(list), {}
    segmenter = Segmenter(model.lexicon, model.lm.unigram_costs())
    aligner = Aligner(model.acoustic.live, model.lexicon)
    for corpus in (data / "commonvoice-zh" / "train.tsv", data / "aishell3"):
        for utterance in read_corpus(corpus):
            speakers[utterance.speaker].append(utterance)
    for speaker, utterances in enumerate(speakers.values()):
        for index, utterance in enumerate(utterances[:6]):
            words = segmenter.split(normalise(utterance.text))
            if not all(word in model.lexicon for word in words):
                continue
            sound = Sound(utterance.samples())
            syllables = sentence_syllables(aligner.align_words(sound, words))
            certain = np.array([(s.start, s.end, *s.tones) for s in syllables if len(s.tones) == 1])
            raw = sound.analysed(ANALYSIS)
            if len(certain) < 3 or np.count_nonzero(raw[:, F0]) < 30:
                continue
            arrays |= {f"{speaker}/{index}/raw": raw, f"{speaker}/{index}/syllables": certain}
            if index < 3 and Range.of(raw).middle < HIGH_VOICE:
                faster = soxr.resample(sound.samples, SAMPLE_RATE * FASTER, SAMPLE_RATE)
                raw, name = Sound(faster).analysed(ANALYSIS), f"{speaker}-raised/{index}"
                raw[:, F0] *= HIGHER
                moved = np.rint(certain / (FASTER, FASTER, 1)).astype(int)
                arrays |= {f"{name}/raw": raw, f"{name}/syllables": moved}
    return arrays


def training_sentences(data: Path, work: Path) -> tuple[list[Sentence], np.ndarray]:
    """With weights that favour no speaker, and give real high voices a good share."""
    arrays = kept(work / "speech.safetensors", lambda: aligned_speech(data))
    speakers, sentences, groups, shares = defaultdict(list), [], [], []
    for name in sorted(arrays):
        if name.endswith("/raw"):
            speakers[name.partition("/")[0]].append(name.removesuffix("/raw"))
    for speaker, own in speakers.items():
        voice = Range.of(np.concatenate([arrays[f"{clip}/raw"] for clip in own]))
        for clip in own:
            raw, syllables = np.array(arrays[f"{clip}/raw"]), arrays[f"{clip}/syllables"]
            sentences.append(Sentence(raw, syllables[syllables[:, 0] < len(raw) - 3], voice))
            groups.append(2 if speaker.endswith("raised") else int(voice.middle > HIGH_VOICE))
            shares.append(len(own) ** -0.5)
    return sentences, shares * (np.array([0.5, 0.28, 0.22]) / np.bincount(groups, shares))[groups]


def tuning_clips(data: Path) -> Iterator[Clip]:
    """Sentences and words, and shorter stretches cut from them."""
    listener = ToneListener.load()
    sentences = read_corpus(data / "commonvoice-zh" / "dev.tsv")
    for clip in clips([*sentences, *hsk_words(data, tuning=True)]):
        with suppress(InputError):
            said = listener.align(Sound(clip.samples), listener.words(clip.text))
            yield clip
            spans = said.spans.tolist()
            accepted = listener.text.accepted(said.readings, spans)
            names = [
                s.name[:-1] + str(own[0]) for s, own in zip(said.syllables, accepted, strict=True)
            ]
            cuts = [(0, 1), (len(spans) - 1, len(spans))]
            if len(spans) > 4:
                longest = int(np.diff(said.spans).argmax())
                cuts = [(longest, longest + 1), cuts[1], (0, 2), (len(spans) - 2, len(spans))]
            for first, last in dict.fromkeys(cuts):
                if all(len(own) == 1 for own in accepted[first:last]):
                    start = spans[first][0] * FRAME_SHIFT if first else 0
                    end = spans[last - 1][1] * FRAME_SHIFT if last < len(spans) else None
                    text = " ".join(names[first:last])
                    yield clip._replace(samples=clip.samples[start:end], text=text)


def in_other_voices(speech: Sequence[Clip]) -> Iterator[Clip]:
    """The woman's single syllables again, as her voice is unusually high and wide."""
    single = [c for c in speech if c.speaker == "tan" and c.text.isascii()]
    for index, clip in enumerate(single):
        change = partial(changed_voice, *OTHER_VOICES[index % len(OTHER_VOICES)])
        with suppress(parselmouth.PraatError):
            yield clip._replace(samples=change(clip.samples), voice=change(clip.voice[:48000]))


def changed_voice(formants: float, middle: float, spread: float, samples: np.ndarray) -> np.ndarray:
    sound = parselmouth.Sound(samples.astype(float), SAMPLE_RATE)
    pitch = sound.to_pitch(0.01, 120, 500)
    own = praat.call(pitch, "Get quantile", 0, 0, 0.5, "Hertz")
    median = middle * (own / HER_MEDIAN) ** spread
    changed = praat.call([sound, pitch], "Change gender", formants, median, spread, 1)
    return changed.values[0].astype(np.float32)


def trimmed(speech: Sequence[Clip]) -> Iterator[Clip]:
    """The woman's single syllables with no silence around them, as apps and editors save them."""
    random = np.random.default_rng(0)
    single = [c for c in speech if c.speaker == "tan" and c.text.isascii()]
    for index in random.permutation(len(single))[::3]:
        clip = single[index]
        energy = Sound(clip.samples).analysed(ANALYSIS)[:, ENERGY]
        loud = np.flatnonzero(energy > energy.max() - random.uniform(12, 28))
        yield clip._replace(
            samples=clip.samples[loud[0] * FRAME_SHIFT : (loud[-1] + 3) * FRAME_SHIFT]
        )


def redrawn(speech: Sequence[Clip]) -> Iterator[Clip]:
    """Syllables of many voices with a random tone's citation contour, as a learner aims to say it:
    slowly, without creak, and whether or not the language has that syllable in that tone."""
    random = np.random.default_rng(0)
    single = [c for c in speech if c.text.isascii() and " " not in c.text and c.voice is not None]
    hers = [clip for clip in single if clip.speaker == "tan" and clip.text[-1] in "12"]
    for clip in 3 * [clip for clip in single if clip.speaker != "tan"] + hers[::3]:
        voiced = np.flatnonzero(Sound(clip.samples).pitch.f0)
        if len(voiced) < max(12, 0.9 * np.ptp(voiced) if len(voiced) else 0):
            continue
        tone, voice = int(random.integers(1, 5)), Range.of(analysed_voice(clip.voice, None))
        step = np.clip((voice.high - voice.low) / 2.9, 0.08, 0.2) * random.uniform(0.9, 1.3)
        hertz = np.exp(voice.middle + step * (pitch_contour([tone], 0, voiced, random) - 3))
        sound = parselmouth.Sound(clip.samples.astype(float), SAMPLE_RATE)
        manipulation = praat.call(sound, "To Manipulation", 0.01, 60, 500)
        pitch, tempo = (
            praat.call(f"Create {t}Tier", t, 0, sound.xmax) for t in ("Pitch", "Duration")
        )
        for frame, value in zip(voiced, hertz, strict=True):
            praat.call(pitch, "Add point", 0.01 * (frame + 1), value)
        praat.call(tempo, "Add point", 0, np.clip(random.uniform(22, 45) / len(voiced), 0.8, 2.5))
        praat.call([pitch, manipulation], "Replace pitch tier")
        praat.call([tempo, manipulation], "Replace duration tier")
        samples = praat.call(manipulation, "Get resynthesis (overlap-add)").values[0]
        yield clip._replace(samples=samples.astype(np.float32), text=f"{clip.text[:-1]}{tone}")


def testimonies(listener: ToneListener, speech: Sequence[Clip]) -> Arrays:
    """Of the model's own parts, by clip: without and with the sample of the voice."""
    arrays = {}
    for index, clip in enumerate(speech):
        if clip.voice is None:
            continue
        with suppress(InputError), one_blas_thread:
            sound, voice = Sound(clip.samples), analysed_voice(clip.voice, None)
            aligned = listener.align(sound, listener.words(clip.text))
            accepted = listener.text.accepted(aligned.readings, aligned.spans.tolist())
            own = {
                "raw": sound.analysed(ANALYSIS),
                "spans": aligned.spans,
                "range": np.array(Range.of(voice)),
                "testimony": np.array(
                    [listener.testimony(sound, aligned, v) for v in (None, voice)]
                ),
                "accepted": np.array([np.isin(range(1, 6), tones) for tones in accepted]),
                "is_hsk": np.array([clip.speaker == "tan"]),
            }
            arrays |= nest(str(index), own)
    return arrays


def by_length(stored: Sequence[Arrays], network: Arrays) -> list[list[np.ndarray]]:
    """For each length: its syllables' testimony, their accepted tones, and their sources."""
    rows = [[] for _ in judging.LENGTHS]
    for variant, arrays in zip(VARIANTS, stored, strict=True):
        for name in [name.removesuffix("raw") for name in arrays if name.endswith(".raw")]:
            raw, spans, testimony = (arrays[name + key] for key in ("raw", "spans", "testimony"))
            testimony = testimony.swapaxes(0, 1).copy()
            for has_voice, voice in enumerate([None, Range(*arrays[name + "range"])]):
                heard = log_posteriors(network, raw, spans, voice)
                testimony[:, has_voice, judging.CITATION] = heard
            source = np.full(
                len(spans), 2 if variant == "-redrawn" else int(arrays[name + "is_hsk"][0])
            )
            rows[judging.length_of(len(spans))].append(
                (testimony, arrays[name + "accepted"], source)
            )
    return [list(map(np.concatenate, zip(*own, strict=True))) for own in rows]


def shares_of(length: int, accepted: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """A learner may say any tone, so the full tones count alike."""
    tones, shares = accepted.argmax(axis=1), np.zeros(len(accepted))
    wanted = np.array([1, 1, 1, 1, 0.3 if length else 0.05])
    for source, share in enumerate(SHARES[length]):
        own = sources == source
        shares[own] = share * wanted[tones[own]] / np.bincount(tones[own])[tones[own]]
    return shares / shares.sum()


def weighed(testimony: np.ndarray, accepted: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The witnesses' weights and the tones' biases under which accepted tones are likeliest."""
    heard, count = judging.doubted(testimony), judging.WITNESSES

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        chances = softmax(values[:count] @ heard + values[count:], axis=1)
        right = (chances * accepted).sum(axis=1, keepdims=True)
        slope = shares[:, None] * (chances - chances * accepted / right)
        gradient = np.append(np.einsum("nt,nwt->w", slope, heard), slope.sum(axis=0))
        return RIDGE * values @ values - shares @ np.log(right[:, 0]), gradient + 2 * RIDGE * values

    bounds = [(0, None)] * count + [(None, None)] * 5
    return minimize(loss, np.zeros(count + 5), jac=True, bounds=bounds).x


def judge_of(network: Arrays, stored: dict[str, Sequence[Arrays]]) -> judging.Judge:
    exact = {name: array.astype(np.float32) for name, array in network.items()}
    lengths = {model: by_length(own, exact) for model, own in stored.items()}
    values = np.zeros((len(judging.KINDS), len(judging.LENGTHS), 2, judging.WITNESSES + 5))
    for kind, length, has_voice in np.ndindex(values.shape[:-1]):
        name = judging.KINDS[kind]
        testimony, accepted, sources = lengths["accurate" if name == "encoder" else "default"][
            length
        ]
        testimony = testimony[:, has_voice].copy()
        if name == "plain":
            testimony[:, [judging.CONTOUR, judging.ACOUSTIC]] = 0
        values[kind, length, has_voice] = weighed(
            testimony, accepted, shares_of(length, accepted, sources)
        )
    weights, biases = np.split(values.astype(np.float32), [judging.WITNESSES], axis=-1)
    return judging.Judge({**network, "weights": weights, "biases": biases})


def half(speech: list[Clip]) -> list[Clip]:
    return [speech[i] for i in np.random.default_rng(0).permutation(len(speech))[::2]]


def main() -> None:
    args = recipe_parser(__doc__).parse_args()
    work = args.exp / "tone-judge"

    def train() -> Arrays:
        sentences, weights = training_sentences(args.data, work)
        return fit(*examples(sentences, weights, WORDS, np.random.default_rng(0)))

    @cache
    def speech(variant: str) -> list[Clip]:
        if variant == "-redrawn":
            return list(redrawn(speech("")))
        if variant == "-trimmed":
            return list(trimmed(speech("") + speech("-other")))
        return list(in_other_voices(speech("")) if variant else tuning_clips(args.data))

    def testify(model: str, variant: str) -> Arrays:
        chosen = speech(variant) if model == "default" else half(speech(variant))
        return testimonies(ToneListener.load(model), chosen)

    network = kept(work / "network.safetensors", train)
    stored = {
        model: [
            kept(work / f"{model}{variant}.safetensors", partial(testify, model, variant))
            for variant in VARIANTS
        ]
        for model in ("default", "accurate")
    }
    judging.PATH.parent.mkdir(exist_ok=True)
    write_bytes(judging.PATH, judge_of(network, stored).to_bytes())


if __name__ == "__main__":
    main()
