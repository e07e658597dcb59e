"""Writing a corpus in another form: with MFCCs, as a Kaldi data directory, or as lhotse manifests."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.features import detect_pipeline, raw_frames
from kaldi_npb.corpus.kaldi.data_dir_writer import write_data_dir
from kaldi_npb.corpus.lhotse.manifest_writer import write_manifests
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.progress import Progress


def make_features(corpus: Corpus, folder: Path, sample_rate: int | None = None, jobs: int = 1) -> int:
    """Makes `folder` a data directory with MFCCs of the corpus's audio. Returns how many utterances."""
    if not any(utterance.audio for utterance in corpus.utterances):
        raise InputError(
            f"{corpus.path}: has no audio to compute features from.\n"
            "Give data with a wav.scp or recordings, and allow any commands in them."
        )
    heard = Corpus(
        corpus.path,
        [replace(utterance, features=None) for utterance in corpus.utterances],
        corpus.skipped,
        sample_rate=sample_rate,
        cuts=corpus.cuts,
        tree=corpus.tree,
    )
    pipeline = detect_pipeline(heard)
    settings = {
        "frame_shift": f"{pipeline.frame_shift:.9g}\n",
        "conf/mfcc.conf": f"--use-energy=false\n--dither=0\n--sample-frequency={pipeline.sample_rate}\n",
    }
    return write_data_dir(folder, heard, _with_progress(heard, pipeline, jobs), settings)


def convert(corpus: Corpus, folder: Path, jobs: int = 1) -> int:
    """lhotse manifests for a Kaldi directory, or else a Kaldi directory. Returns how many utterances."""
    return (
        to_data_dir(corpus, folder, jobs) if corpus.cuts or corpus.tree else write_manifests(folder, corpus)
    )


def to_data_dir(corpus: Corpus, folder: Path, jobs: int = 1) -> int:
    """Copies any stored features, and computes none. Returns how many utterances."""
    if not any(utterance.features for utterance in corpus.utterances):
        return write_data_dir(folder, corpus, None, {})
    pipeline = detect_pipeline(corpus)
    settings = {"frame_shift": f"{pipeline.frame_shift:.9g}\n"}
    if pipeline.sample_rate:
        settings["conf/mfcc.conf"] = (
            f"# The features were copied.\n--sample-frequency={pipeline.sample_rate}\n"
        )
    return write_data_dir(folder, corpus, _with_progress(corpus, pipeline, jobs), settings)


def _with_progress(corpus: Corpus, pipeline: Pipeline, jobs: int) -> Iterator[tuple[Utterance, Floats]]:
    progress = Progress(len(corpus.utterances))
    for pair in raw_frames(corpus, pipeline, jobs):
        progress.advance(1, "writing features")
        yield pair
