"""Diagnosing a decode folder, with the model, graph and rescorers that made it."""

import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice
from typing import NamedTuple

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.error_rate import align_tokens
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.pauses import Piece
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.progress import progress
from wfst_asr.lattice.nbest import best
from wfst_asr.lm.arpa import read_lm
from wfst_asr.models.graphs import chosen_graph
from wfst_asr.recognition.corpus.audio import SpanReader
from wfst_asr.recognition.corpus.decode import speaker_groups
from wfst_asr.recognition.corpus.folder import DecodeFolder
from wfst_asr.recognition.corpus.rescore import Rescoring
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.grammars import with_slots
from wfst_asr.recognition.references import References
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import Executor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.tools.diagnosis.causes import Diagnoser, Stretch

log = logging.getLogger(__name__)


class Diagnosis(NamedTuple):
    """`stretches` come with their utterance's id. `length` counts the references' tokens."""

    stretches: list[tuple[str, Stretch]]
    length: int
    search: SearchConfig
    is_rescored: bool


def diagnose(folder: DecodeFolder, references: References, executor: Executor) -> Diagnosis:
    diagnoser = _diagnoser(folder, references)
    first_pass, stretches, length = diagnoser.first_pass, [], 0
    utterances = for_model(folder.utterances, first_pass.model.features, executor)
    groups = speaker_groups([u for u in utterances if u.id in references.texts], first_pass.adapts)
    results = executor.map(_diagnose_group, (diagnoser, folder), groups)
    for own, tokens in progress(results, len(groups), "diagnosing"):
        stretches += own
        length += tokens
    return Diagnosis(stretches, length, first_pass.config, folder.rescored)


def _diagnoser(folder: DecodeFolder, references: References) -> Diagnoser:
    if not folder.model or not folder.weights:
        raise InputError("holds Kaldi's lattices, which have no audio to align with", folder.path)
    require(folder.search or folder.own_lm, f"{folder.path} does not name its graph; decode again")
    model, model_id = folder.load_model(folder.model.name)
    graph = with_slots(model, chosen_graph(model, folder.graph), folder.slots)[0]
    if model_id.acoustic_digest != folder.model.acoustic_digest:
        raise InputError("was decoded before its model was changed; decode again", folder.path)
    if folder.graph_digest not in ("", graph.digest):
        cause = "was decoded before its graph was rebuilt, or a slot's list changed; decode again"
        raise InputError(cause, folder.path)
    acoustic = model.acoustic.by_sound if graph.origin.is_grammar else model.acoustic
    first_pass = FirstPass(acoustic, graph, folder.search or model.settings.search)
    second_pass = SecondPass((), folder.weights)
    if names := {name for lattice in folder.sample() for name in lattice.costs}:
        made = Rescoring.of(folder, lm=read_lm(folder.lm) if folder.lm else None).second_pass
        members = tuple(member for member in made.members if member.name in names)
        second_pass = replace(made, members=members, weights=folder.weights)
        if others := [n for n in names - {m.name for m in members} if folder.weights.of(n)]:
            log.warning("%s cannot price the right words, and is left out", ", ".join(others))
    usual_lm = None if folder.own_lm or graph.origin.is_grammar else model.lm
    return Diagnoser(first_pass, second_pass, references, model.language.tones, usual_lm)


def _diagnose_group(
    shared: tuple[Diagnoser, DecodeFolder], group: Sequence[Utterance]
) -> tuple[list[tuple[str, Stretch]], int]:
    """A model that adapts hears a speaker's utterances together, as it did in decoding."""
    diagnoser, folder = shared
    first_pass, found, length = diagnoser.first_pass, [], 0
    pieces = (piece for utterance in group for piece in _pieces(diagnoser, folder, utterance))
    while batch := list(pieces if first_pass.adapts else islice(pieces, 1)):
        scores = first_pass.speaker_scores([sound for *_, sound, _ in batch])
        for start, pairs, path, sound, lattice in batch:
            length += sum(said is not None for said, _ in pairs)
            if first_pass.adapts or any(a != b for a, b in pairs):
                for own in diagnoser.stretches(pairs, path, sound, next(scores), lattice):
                    later = own._replace(start=start + own.start, end=start + own.end)
                    found.append((sound.id, later))
    return found, length


def _pieces(diagnoser: Diagnoser, folder: DecodeFolder, utterance: Utterance) -> Iterator[tuple]:
    """For each piece of audio: its start, share of the alignment, words, sound and lattice."""
    paths = [best(own, own.weights) for _, own in folder.pieces(utterance.id)]
    pieces, audio = folder.pieces(utterance.id), SpanReader(utterance)
    text = " ".join(token for path in paths for token in path.tokens)
    pairs, done = align_tokens(*diagnoser.references.sides(utterance.id, text)), 0
    places = [0, *accumulate(len(token or "") for _, token in pairs)]
    ends = accumulate(sum(map(diagnoser.length_of, path.words)) for path in paths)
    for (span, lattice), path, end in zip(pieces, paths, ends, strict=True):
        # What was left out between two pieces goes to the second, which may be one with no words.
        stop = bisect_left(places, end) if path.words else bisect_right(places, end) - 1
        stop = len(pairs) if path is paths[-1] else max(stop, done)
        piece = Piece(span.start / SAMPLE_RATE, audio.read(span))
        yield piece.start, pairs[done:stop], path, sound_of(utterance, piece), lattice
        done = stop
