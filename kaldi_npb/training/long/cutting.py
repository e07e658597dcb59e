"""Turns a job that has long utterances into one that has their pieces in their place."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import Corpus, FeatureRows, Utterance
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.search.align import BEAM
from kaldi_npb.search.tolerant.passes import align_group
from kaldi_npb.search.tolerant.speakers import Group, locally_normalised
from kaldi_npb.stages.flat_start import soft_start
from kaldi_npb.training.checkpoint import Checkpoint
from kaldi_npb.training.first_guess import FirstGuess, Script
from kaldi_npb.training.long.pieces import Piece, aligned_pieces
from kaldi_npb.training.long.seeds import seed_pieces
from kaldi_npb.training.loop import run_stages
from kaldi_npb.training.sharded_job import ShardedJob
from kaldi_npb.training.sharding import make_shards

LONG_FRAMES = 6000
_ENOUGH_FRAMES = 30_000  # of short utterances, to do without seeds
_SEED_RECORDINGS = 6
_SAMPLE_FRAMES = 120_000  # that a rough model is trained on
_ROUNDS = 3
_WIDENING = 0.3
_NEARLY_ALL = 0.98  # of the words placed, or of those that the next round places

Pieces = Mapping[str, list[Piece]]  # by utterance


def has_long_utterances(job: ShardedJob) -> bool:
    return any(np.diff(shard.bounds()).max() > LONG_FRAMES for shard in job.shards)


def cut_job(job: ShardedJob, blank: AcousticModel, work: Path) -> tuple[ShardedJob, str]:
    """Each round trains a rough model on the pieces so far, and cuts where it places words.

    Also returns a digest of the new shards.
    """
    with tempfile.TemporaryDirectory(prefix="cutting-", dir=work) as folder:
        cutter = _Cutter(job, blank, Path(folder))
        log.info(f"{job.corpus.path}: cutting {len(cutter.long)} long utterance(s) into pieces.")
        pieces, share = cutter.seeds(), 0.0
        for _ in range(_ROUNDS):
            before, pieces = share, cutter.cut(cutter.rough_model(pieces))
            share = cutter.share_placed(pieces)
            if share >= _NEARLY_ALL or before >= _NEARLY_ALL * share:
                break
        if share < 0.5 and cutter.short_frames < _ENOUGH_FRAMES:
            raise cutter.failure(f"only {share:.0%} of the words")
        cut, digest = cutter.job_of({**cutter.whole, **pieces}, work)
    tiled = {name for name, own in pieces.items() if _tile(own, cutter.extent(name))}
    if partial := sorted(pieces.keys() - tiled):
        log.warning(
            f"{job.corpus.path}: {share:.1%} of the words of its long utterances are trained on. Parts of "
            f"{some_of(partial)} are left out, so ali.N.gz lacks these. `kaldi-npb align` lists what does "
            "not match its transcript."
        )
    cut.pieces = {name: [_name(name, piece) for piece in pieces[name]] * (name in tiled) for name in pieces}
    return cut, digest


def _tile(pieces: list[Piece], whole: Piece) -> bool:
    """Whether the pieces leave out no frame and no word."""
    corners = [(0, 0), *((piece.end, piece.last) for piece in pieces)]
    return corners == [*((piece.start, piece.first) for piece in pieces), (whole.end, whole.last)]


def _name(utterance: str, piece: Piece) -> str:
    return f"{utterance} {piece.start:08d}"  # no utterance's own id has a space


class _Cutter:
    """Keeps the job's frames in files of its own, from which the shards of any pieces are made."""

    def __init__(self, job: ShardedJob, blank: AcousticModel, folder: Path) -> None:
        self._job, self._blank, self._folder = job, blank, folder
        self._utterances = {utterance.id: utterance for utterance in job.corpus.utterances}
        self._pipeline = replace(blank.pipeline, delta_order=0, transform=None)
        self._rows: dict[str, FeatureRows] = {}
        for shard in job.shards:
            np.save(path := folder / f"{shard.number}.npy", shard.raw())
            for name, (start, end) in zip(shard.ids(), pairwise(shard.bounds().tolist()), strict=True):
                self._rows[name] = FeatureRows(Location(str(path)), start, end - start, 0)
        self.long = sorted(name for name, rows in self._rows.items() if rows.count > LONG_FRAMES)
        self.whole = {name: [self.extent(name)] for name in sorted(self._rows.keys() - {*self.long})}
        self.short_frames = sum(piece.end for (piece,) in self.whole.values())

    def extent(self, name: str) -> Piece:
        return Piece(0, self._rows[name].count, 0, len(self._job.transcripts[name]))

    def share_placed(self, pieces: Pieces) -> float:
        placed = sum(piece.last - piece.first for own in pieces.values() for piece in own)
        return placed / sum(self.extent(name).last for name in self.long)

    def seeds(self) -> Pieces:
        if self.short_frames >= _ENOUGH_FRAMES:
            return {}
        names = self.long[:: math.ceil(len(self.long) / _SEED_RECORDINGS)]
        recordings = [
            (locally_normalised(self._group(name), self._pipeline), self._job.transcripts[name])
            for name in names
        ]
        return dict(zip(names, seed_pieces(self._job.lang, recordings), strict=True))

    def rough_model(self, pieces: Pieces) -> AcousticModel:
        every = [(name, piece) for name, own in {**self.whole, **pieces}.items() for piece in own]
        step, sample = (
            sum(piece.end - piece.start for _, piece in every) // _SAMPLE_FRAMES + 1,
            defaultdict(list),
        )
        for name, piece in every[::step]:
            sample[name].append(piece)
        with tempfile.TemporaryDirectory(dir=self._folder) as folder:
            job = self.job_of(sample, Path(folder))[0]
            return run_stages([soft_start(3, _WIDENING)], job, self._blank, Checkpoint({}), Path(folder))

    def cut(self, model: AcousticModel) -> Pieces:
        def pieces(name: str) -> list[Piece]:
            (placed,), _ = align_group(
                model, self._job.lang, self._group(name), [self._job.transcripts[name]], BEAM
            )
            return aligned_pieces(placed.alignment)

        return dict(zip(self.long, self._job.in_parallel(pieces, self.long), strict=True))

    def job_of(self, pieces: Pieces, folder: Path) -> tuple[ShardedJob, str]:
        """A job with its shards in `folder`, and their digest."""
        job, pipeline, utterances, transcripts = self._job, self._pipeline, [], {}
        for name, own in pieces.items():
            for piece in own:
                utterances.append(utterance := self._utterance(name, piece))
                transcripts[utterance.id] = job.transcripts[name][piece.first : piece.last]
        corpus = Corpus(
            job.corpus.path, utterances, frame_shift=pipeline.frame_shift, sample_rate=pipeline.sample_rate
        )
        scripts = {name: Script(words) for name, words in transcripts.items()}
        guess = FirstGuess(job.lang, pipeline.frame_shift, None, {})
        sharded = make_shards(corpus, scripts, self._blank.pipeline, guess, folder, job.workers)
        if not sharded.shards:
            raise self.failure("none of the words")
        corpus.skipped = job.corpus.skipped
        copies = job.copies | sharded.copies
        return replace(
            job, corpus=corpus, transcripts=transcripts, shards=sharded.shards, copies=copies
        ), sharded.digest

    def failure(self, found: str) -> InputError:
        return InputError(
            f"{self._job.corpus.path}: {found} of {some_of(self.long)} could be found in the audio.\n"
            "See that each recording starts and ends where its transcript does, or add five minutes of "
            "utterances that last under a minute each."
        )

    def _utterance(self, name: str, piece: Piece) -> Utterance:
        whole, rows, shift = self._utterances[name], self._rows[name], self._pipeline.frame_shift
        rows = replace(rows, first=rows.first + piece.start, count=piece.end - piece.start)
        if name in self.whole:
            return replace(whole, features=rows)
        words = tuple(
            self._job.lang.words[word] for word in self._job.transcripts[name][piece.first : piece.last]
        )
        whole = replace(whole, offset=whole.offset + piece.start * shift, duration=rows.count * shift)
        return replace(whole, id=_name(name, piece), words=words, features=rows)

    def _group(self, name: str) -> Group:
        rows = self._rows[name]
        raw: Floats = np.load(rows.location.name, mmap_mode="r")[rows.first : rows.first + rows.count]
        return Group([self._utterances[name]], np.array(raw), np.array([0, rows.count]))
