"""Deals a corpus into shards on disk. The workers read the data and write the shards.

First each worker turns parts of the corpus into files of normalised frames, and reports their lengths. From
those the caller decides which utterance goes in which shard, and the workers gather each shard's frames.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, starts_of
from kaldi_npb.corpus.features import Part, normalised_frames
from kaldi_npb.corpus.parts import map_parts
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import log, some_of
from kaldi_npb.files import replacing
from kaldi_npb.graph.transcripts import transcript_graphs
from kaldi_npb.hmm.alignment import Alignment, join_alignments
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.progress import Progress
from kaldi_npb.training.first_guess import FirstGuess, Script
from kaldi_npb.training.folds import FEWEST_VOICES, FOLDS, deal, numbered, originals, voices
from kaldi_npb.training.shard_files import ShardFiles, pipeline_key
from kaldi_npb.workers import Workers

SHARD_FRAMES = 100_000
DIGEST_PREFIX = "by shard "  # release 0.1.0's digests have none
_PART_UTTERANCES = 100
_ROUNDING = 0.05  # of a feature, at most

# An utterance that was read: its frames' place in its part's file, and a digest of them and its words.
_ENTRY = np.dtype([("part", np.int64), ("start", np.int64), ("length", np.int64), ("digest", "V16")])


class Sharded(NamedTuple):
    """A corpus in shards, with alignments of generation 0."""

    shards: list[ShardFiles]
    digest: str  # of all that they hold
    copies: dict[str, str]  # utterances that are left out, and the id of the one that each repeats exactly
    repeats: float  # how many perturbed versions of an utterance there are, on average


class _Order(NamedTuple):
    """What a worker needs to make one shard."""

    files: ShardFiles
    utterances: list[tuple[str, str | None, tuple[str, ...] | None]]  # ids, genders and words
    speakers: Ints
    scripts: list[Script]
    entries: np.ndarray


@dataclass(frozen=True)
class _Maker:
    """The workers' two tasks."""

    folder: Path
    pipeline: Pipeline
    guess: FirstGuess
    as_first_release: bool

    def read(self, part: Part, scripts: list[Script]) -> list[tuple[list[str], np.ndarray]]:
        """Writes the part's file. Gives the ids and the entries of its usable utterances."""
        own = dict(zip((each.id for each in part.utterances), scripts, strict=True))
        digests, ids, entries, start = {}, [], [], 0

        def digested() -> Iterator[tuple[Utterance, Floats]]:
            for utterance, raw in part.raw_frames(self.pipeline):
                digest = hashlib.sha256(repr(own[utterance.id].words).encode() + raw.tobytes()).digest()
                digests[utterance.id] = digest[:16]
                yield utterance, raw

        with replacing(self._path(part.number)) as temporary, open(temporary, "wb") as file:
            for utterance, raw in normalised_frames(digested(), part.corpus, self.pipeline):
                if isinstance(reason := self.guess(own[utterance.id], raw), str):
                    part.corpus.skipped[utterance.id] = reason
                    continue
                file.write(np.ascontiguousarray(raw, np.float32).data)
                ids.append(utterance.id)
                entries.append((part.number, start, len(raw), digests.pop(utterance.id)))
                start += len(raw)
        return [(ids, np.array(entries, _ENTRY))]

    def gather(self, order: _Order) -> bytes:
        """Writes a shard's files, and gives their digest."""
        bounds = starts_of(order.entries["length"])
        raw = np.empty((bounds[-1], self.pipeline.raw_dimension), np.float32)
        pieces = np.split(raw, bounds[1:-1])
        for part, group in groupby(zip(order.entries, pieces, strict=True), lambda pair: pair[0]["part"]):
            with open(self._path(part), "rb") as file:
                for entry, piece in group:
                    file.seek(entry["start"] * raw.strides[0])
                    if file.readinto(piece.data) != piece.nbytes:
                        raise OSError(f"{file.name} is cut short")
        if self.as_first_release:
            _restore_rounding(raw, order.files)
        guesses = map(self.guess, order.scripts, pieces)
        alignment = join_alignments([each for each in guesses if isinstance(each, Alignment)])
        graph, roots = transcript_graphs(self.guess.lang, [script.words for script in order.scripts])
        order.files.write(
            [name for name, _, _ in order.utterances], order.speakers, bounds, raw, graph, roots
        )
        order.files.write_alignment(alignment, 0)
        return hashlib.sha256(b"".join([bytes([order.files.fold]), *_contents(order)])).digest()

    def _path(self, part: int) -> Path:
        return self.folder / f"{part}.part"


def make_shards(
    corpus: Corpus,
    scripts: Mapping[str, Script],
    pipeline: Pipeline,
    guess: FirstGuess,
    folder: Path,
    workers: Workers,
    as_first_release: bool = False,
) -> Sharded:
    """Unusable utterances go to `corpus.skipped`. `as_first_release` gives the shards of release 0.1.0."""
    maker = _Maker(folder, replace(pipeline, delta_order=0, transform=None), guess, as_first_release)
    utterances, entries = _read_corpus(corpus, scripts, maker, workers)
    if not utterances:
        return Sharded([], "", {}, 1.0)
    numbers = {name: number for number, name in enumerate(corpus.by_speaker())}
    speakers = np.array([numbers[each.speaker] for each in utterances])
    places: Ints = np.arange(len(utterances))
    if as_first_release:
        twins, sources, groups = places, places, speakers if len(numbers) >= FEWEST_VOICES else places
    else:
        _, firsts, kinds = np.unique(entries["digest"], return_index=True, return_inverse=True)
        twins, sources = firsts[kinds], originals(corpus, utterances)
        groups = voices(numbered(speakers.tolist()), sources, twins)
        groups = groups if len(np.unique(groups[twins])) >= FEWEST_VOICES else sources
    kept = np.flatnonzero(twins == places)
    copies = {utterances[place].id: utterances[twins[place]].id for place in np.flatnonzero(twins != places)}
    repeats = len(kept) / len(np.unique(sources[kept]))
    _report_copies(corpus, copies, repeats)

    contents = _cut(deal(groups[kept], entries["length"][kept]), entries["length"][kept])
    shards = [
        ShardFiles(folder, number, fold, int(entries["length"][kept[own]].sum()))
        for number, (fold, own) in enumerate(contents)
    ]

    def order(files: ShardFiles) -> _Order:
        own = kept[contents[files.number][1]]
        named = [(each.id, each.gender, each.words) for each in map(utterances.__getitem__, own)]
        return _Order(files, named, speakers[own], [scripts[name] for name, _, _ in named], entries[own])

    lang, progress = guess.lang, Progress(len(shards))
    phone_sets = [sorted(phones) for phones in (lang.silence_phones, *lang.questions)]
    digest = hashlib.sha256(repr((pipeline_key(pipeline), lang.phones, lang.units, phone_sets)).encode())
    for files, content in zip(shards, workers.map(maker.gather, map(order, shards)), strict=True):
        progress.advance(1, "making shards")
        for piece in _contents(order(files)) if as_first_release else [content]:
            digest.update(piece)
    for path in folder.glob("*.part"):
        path.unlink()
    return Sharded(shards, ("" if as_first_release else DIGEST_PREFIX) + digest.hexdigest(), copies, repeats)


def _restore_rounding(raw: Floats, files: ShardFiles) -> None:
    """Release 0.1.0 rounded MFCCs otherwise. If that is all that differs, `raw` gets the frames it stored."""
    with suppress(OSError, ValueError):
        stored = files.raw()
        if stored.shape == raw.shape and np.allclose(stored, raw, rtol=0, atol=_ROUNDING):
            raw[:] = stored


def _contents(order: _Order) -> Iterator[bytes]:
    """What a finished shard's digest covers."""
    files = order.files
    alignment, graph = files.alignment(0), files.graph()[0]
    yield repr(order.utterances).encode()
    for array in (files.raw(), order.speakers, alignment.bounds, alignment.phones, *vars(graph).values()):
        yield array.tobytes()


def _read_corpus(
    corpus: Corpus, scripts: Mapping[str, Script], maker: _Maker, workers: Workers
) -> tuple[list[Utterance], np.ndarray]:
    """The usable utterances, speaker by speaker, and their entries."""
    by_id, entries = {each.id: each for each in corpus.utterances}, [np.zeros(0, _ENTRY)]
    utterances: list[Utterance] = []

    def scripts_of(own: Sequence[Utterance]) -> list[Script]:
        return [scripts[each.id] for each in own]

    task = (maker.read, corpus, maker.pipeline, workers, _PART_UTTERANCES, "reading features", scripts_of)
    for ids, own in map_parts(*task):
        utterances += map(by_id.__getitem__, ids)
        entries.append(own)
    return utterances, np.concatenate(entries)


def _cut(folds: Ints, lengths: Ints) -> list[tuple[int, Ints]]:
    """Each shard's fold and utterances. Full shards come as they fill; the rest follow, largest first."""
    waiting: list[list[int]] = [[] for _ in range(FOLDS)]
    sizes, shards = [0] * FOLDS, []
    for place, (fold, length) in enumerate(zip(folds.tolist(), lengths.tolist(), strict=True)):
        waiting[fold].append(place)
        sizes[fold] += length
        if sizes[fold] >= SHARD_FRAMES:
            shards.append((fold, np.array(waiting[fold])))
            waiting[fold], sizes[fold] = [], 0
    rest = np.argsort(sizes, kind="stable")[::-1].tolist()
    return shards + [(fold, np.array(waiting[fold])) for fold in rest if waiting[fold]]


def _report_copies(corpus: Corpus, copies: dict[str, str], repeats: float) -> None:
    if copies:
        pairs = some_of([f"{copy} = {original}" for copy, original in copies.items()], 3)
        log.warning(
            f"{corpus.path}: {len(copies)} of {corpus.total} utterances are exact copies of others: {pairs}. "
            "Training counts each once, and gives a copy the alignment of its original."
        )
    if repeats >= 1.05:
        log.info(
            f"{corpus.path}: has {repeats:.1f} versions of each utterance, by its ids or utt2uniq. "
            "They are held out together."
        )
