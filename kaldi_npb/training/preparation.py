"""From the user's files to a job, and the blank model that it starts from."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_npb.corpus.features import detect_pipeline
from kaldi_npb.corpus.labels.read import Labels
from kaldi_npb.corpus.utterances import Corpus, report_skipped
from kaldi_npb.errors import InputError
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.feature_options import with_kaldi_options
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.for_corpus import training_lang
from kaldi_npb.kaldi.lang.language import without_position
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts
from kaldi_npb.parallel import usable_threads
from kaldi_npb.search.aligner import align_corpus, phone_labels
from kaldi_npb.search.experiment import open_experiment
from kaldi_npb.search.given_labels import is_silence, phones_of_labels, read_segments
from kaldi_npb.training.first_guess import FirstGuess, Script
from kaldi_npb.training.settings import Settings
from kaldi_npb.training.sharded_job import ShardedJob
from kaldi_npb.training.sharding import make_shards
from kaldi_npb.workers import Workers


def prepare(
    corpus: Corpus, settings: Settings, work: Path, workers: Workers, as_first_release: bool = False
) -> tuple[ShardedJob, AcousticModel, str]:
    """Also returns a digest of the data. See `make_shards` for `as_first_release`."""
    threads = usable_threads(settings.nj)
    pipeline = with_kaldi_options(detect_pipeline(corpus), settings.cmvn_opts, settings.delta_opts)
    if all(utterance.words is None for utterance in corpus.utterances):
        _transcribe(corpus, settings, pipeline)
    lang = _lang_for(corpus, settings)
    labels = _given_labels(corpus, lang, settings, pipeline, threads)
    transcripts = encode_transcripts(lang, corpus.utterances)
    source = settings.alignments or settings.start_from
    phones = phones_of_labels(lang, labels, source) if source else {}
    scripts = {name: Script(words, labels.get(name)) for name, words in transcripts.items()}
    guess = FirstGuess(lang, pipeline.frame_shift, source, phones)
    sharded = make_shards(corpus, scripts, pipeline, guess, work, workers, as_first_release)
    transcripts = {name: words for name, words in transcripts.items() if name not in sharded.copies}
    distinct = replace(corpus, utterances=[each for each in corpus.utterances if each.id in transcripts])
    if 2 * len(corpus.skipped) > corpus.total:
        report_skipped(corpus.skipped, corpus.total, corpus.path)

    boosts = {
        name: settings.boost_silence for name, unit in lang.units.items() if lang.optional_silence in unit
    }
    job = ShardedJob(
        distinct,
        lang,
        transcripts,
        sharded.shards,
        workers,
        threads,
        settings.seed,
        settings.fixed_boundaries,
        boosts,
        sharded.copies,
        sharded.repeats,
    )
    blank = chain(Gaussians(np.zeros((1, pipeline.dimension)), np.ones((1, pipeline.dimension))), 10)
    said = Counter(
        word for name, words in transcripts.items() if name not in corpus.skipped for word in words
    )
    word_counts = {lang.words[word]: count for word, count in sorted(said.items())}
    units = dict.fromkeys(lang.units, blank)
    return (
        job,
        AcousticModel(units, lang.phones, lang.units, pipeline, settings.method, word_counts),
        sharded.digest,
    )


def _lang_for(corpus: Corpus, settings: Settings) -> Lang:
    source = settings.lang or (settings.start_from and open_experiment(settings.start_from)[1])
    return training_lang(corpus, source, settings.oov, settings.position_dependent_phones)


def _given_labels(corpus: Corpus, lang: Lang, settings: Settings, pipeline: Pipeline, threads: int) -> Labels:
    if settings.alignments is not None:
        return read_segments(settings.alignments, corpus, pipeline.frame_shift, lang)
    if settings.start_from is None:
        return {}
    model, own_lang = open_experiment(settings.start_from)
    aligned = align_corpus(model, own_lang, corpus, threads, strict=True, confidences=False)
    return {each.utterance.id: phone_labels(each.alignment, model) for each in aligned}


def _transcribe(corpus: Corpus, settings: Settings, pipeline: Pipeline) -> None:
    """Data without transcripts takes its labels for its words."""
    if settings.alignments is None:
        raise InputError(
            f"{corpus.path}: has no transcripts.\n"
            "Add a text file, give --alignments, or find units with `kaldi-npb discover`."
        )
    labels = read_segments(settings.alignments, corpus, pipeline.frame_shift)
    words = {
        name: tuple(without_position(label.name) for label in part if not is_silence(label.name))
        for name, part in labels.items()
    }
    corpus.utterances = [replace(each, words=words.get(each.id, ())) for each in corpus.utterances]
