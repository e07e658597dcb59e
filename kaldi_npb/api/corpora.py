"""Readers and writers of corpora. `data` is what the commands call DATA, a lhotse CutSet or a `Corpus`."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.convert import to_data_dir
from kaldi_npb.corpus.features import detect_pipeline, load_frames, raw_frames
from kaldi_npb.corpus.lhotse import manifest_writer
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.utterances import Corpus, report_skipped
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.search.adaptation import loop_adapter
from kaldi_npb.search.batches import adapted_frames


def corpus_of(data: Any) -> Corpus:
    """A corpus of our own, since work on one changes it."""
    return replace(data, skipped=dict(data.skipped)) if isinstance(data, Corpus) else read_corpus(data)


def read_features(data: Any, model: AcousticModel | None = None) -> Iterator[tuple[str, Floats]]:
    """Each utterance's id and (frames, features), speaker by speaker.

    They are the stored features or else MFCCs; or, given a model, the frames that its Gaussians see.
    """
    corpus = corpus_of(data)
    if model is None:
        pairs = raw_frames(corpus, detect_pipeline(corpus))
    elif adapter := loop_adapter(model):
        pairs = adapted_frames(corpus, model.pipeline, adapter)
    else:
        pairs = load_frames(corpus, model.pipeline)
    for utterance, frames in pairs:
        yield utterance.id, frames
    report_skipped(corpus.skipped, corpus.total, corpus.path)


def write_data_dir(data: Any, folder: str | PathLike[str]) -> None:
    """Writes a Kaldi data directory, with a copy of any stored features."""
    to_data_dir(corpus_of(data), Path(folder))


def write_manifests(data: Any, folder: str | PathLike[str]) -> None:
    """Writes `cuts.jsonl.gz`; for Kaldi data, also recordings, supervisions and any stored features."""
    corpus = corpus_of(data)
    if corpus.cuts:
        manifest_writer.write_records(Path(folder, "cuts.jsonl.gz"), corpus.cuts)
    else:
        manifest_writer.write_manifests(Path(folder), corpus)
