"""Deals a corpus into shards on disk, holding only a few of them in memory."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, starts_of
from kaldi_npb.corpus.features import load_frames
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.graph.transcripts import transcript_graphs
from kaldi_npb.hmm.alignment import Alignment, join_alignments
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.progress import Progress
from kaldi_npb.training.shard_files import ShardFiles, pipeline_key

FOLDS = 6
SHARD_FRAMES = 100_000

FirstGuess = Callable[[Utterance, Floats], Alignment | str]  # the segments, or why there are none


class _Entry(NamedTuple):
    utterance: Utterance
    raw: Floats
    alignment: Alignment


def make_shards(
    corpus: Corpus,
    lang: Lang,
    transcripts: dict[str, tuple[int, ...]],
    pipeline: Pipeline,
    first_guess: FirstGuess,
    folder: Path,
    threads: int,
) -> tuple[list[ShardFiles], str]:
    """Returns the shards, with alignments of generation 0, and a digest of all that they hold."""
    speakers = {name: number for number, name in enumerate(corpus.by_speaker())}
    waiting: list[list[_Entry]] = [[] for _ in range(FOLDS)]
    sizes, totals = [0] * FOLDS, [0] * FOLDS
    shards: list[ShardFiles] = []
    phone_sets = [sorted(phones) for phones in (lang.silence_phones, *lang.questions)]
    digest = hashlib.sha256(repr((pipeline_key(pipeline), lang.phones, lang.units, phone_sets)).encode())

    def flush(fold: int) -> None:
        utterances, raws, alignments = zip(*waiting[fold], strict=True)
        ids, raw, alignment = (
            [each.id for each in utterances],
            np.concatenate(raws),
            join_alignments(alignments),
        )
        graph, roots = transcript_graphs(lang, [transcripts[name] for name in ids])
        numbers = np.array([speakers[each.speaker] for each in utterances])
        shards.append(shard := ShardFiles(folder, len(shards), fold, len(raw)))
        shard.write(ids, numbers, starts_of([len(part) for part in raws]), raw, graph, roots)
        shard.write_alignment(alignment, 0)
        digest.update(repr([(each.id, each.gender, each.words) for each in utterances]).encode())
        for array in (raw, numbers, alignment.bounds, alignment.phones, *vars(graph).values()):
            digest.update(np.ascontiguousarray(array).data)
        waiting[fold], sizes[fold] = [], 0

    progress, speaker, fold = Progress(len(corpus.utterances)), None, 0
    for utterance, raw in load_frames(corpus, replace(pipeline, delta_order=0, transform=None), threads):
        progress.advance(1, "reading features")
        guess = first_guess(utterance, raw) if transcripts[utterance.id] else "empty transcript"
        if isinstance(guess, str):
            corpus.skipped[utterance.id] = guess
            continue
        # One or two speakers cannot fill folds, so their utterances are dealt instead.
        if utterance.speaker != speaker or len(speakers) < 3:
            speaker, fold = utterance.speaker, int(np.argmin(totals))
        waiting[fold].append(_Entry(utterance, raw, guess))
        sizes[fold] += len(raw)
        totals[fold] += len(raw)
        if sizes[fold] >= SHARD_FRAMES:
            flush(fold)
    for fold in np.argsort(sizes, kind="stable")[::-1].tolist():
        if waiting[fold]:
            flush(fold)
    return shards, digest.hexdigest()
