"""Unknown words for a model without a garbage phone: each is pronounced as the model hears it."""

from dataclasses import replace

from wfst_asr.acoustic.inputs import sound_of
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import SILENCE
from wfst_asr.features.config import num_frames
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.search.alignment.forced import AlignmentError
from wfst_asr.search.alignment.tolerant import PHONE_COST, Scored, TolerantAligner
from wfst_asr.search.phrases.phone_loop import PhoneLoop
from wfst_asr.train.data import Dataset, Item, report_skipped
from wfst_asr.train.words import UNKNOWN_WORD


def without_garbage(data: Dataset, model: AcousticModel, lm_weight: float) -> Dataset:
    """The same speech in `model`'s phones. A free loop of them stands in for each `<unk>`."""
    entries, units = dict(data.lexicon.entries), model.units
    garbage = entries.pop(UNKNOWN_WORD, ())
    if all(phone in units.phone_ids for variant in garbage for phone in variant.phones):
        return data
    aligner, loop = TolerantAligner(model, Lexicon(entries), lm_weight), PhoneLoop.of(units)
    failed: dict[str, str] = {}

    def heard(item: Item) -> Item:
        if UNKNOWN_WORD not in item.words:
            return item
        sound = sound_of(item.utterance)
        scores, step, words = model.scores(sound), model.subsampling, []
        whole = Scored(0, num_frames(len(sound)), scores)
        try:
            timed = aligner.align([whole], item.words, force=True)[0]
        except AlignmentError as error:
            failed[item.utterance.id], timed = str(error), []
        for text, start, end, *_ in timed:
            if text == UNKNOWN_WORD:
                rows = scores[start // step : -(-end // step)].copy()
                path = loop.best_path(rows, PHONE_COST * lm_weight)
                ids = path.phone[path.starts & (path.phone > 0)]
                phones = tuple(units.phones[phone] for phone in ids) or (SILENCE,)
                text = " ".join((UNKNOWN_WORD, *phones))
                entries[text] = (Pronunciation(phones),)
            words.append(text)
        return item._replace(words=tuple(words))

    shards = tuple(replace(shard, items=tuple(map(heard, shard.items))) for shard in data.shards)
    report_skipped(failed, len(data.items))
    phones = tuple(phone for phone in data.phones if phone in units.phone_ids)
    data = replace(data, shards=shards, lexicon=Lexicon(entries), phones=phones)
    return data.where(lambda item: item.utterance.id not in failed)
