"""Classifies a whole corpus, and counts the errors."""

from pathlib import Path

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.search.adaptation import Adapter, loop_adapter
from kaldi_npb.search.batches import map_batches
from kaldi_npb.search.classify import WordClassifier, classify_segments
from kaldi_npb.search.given_labels import phones_of_labels, read_segments
from kaldi_npb.search.results import Texts


def classify_utterances(model: AcousticModel, lang: Lang, corpus: Corpus, jobs: int) -> Texts:
    """One word for each utterance."""
    classifier = WordClassifier(model, lang)
    adapter = Adapter(model, classifier.decoder, lang.silence_phones) if model.speaker_adapted else None

    def classify(utterances: list[Utterance], parts: list[Floats]) -> list[tuple[str, list[str]]]:
        return [(each.id, [word]) for each, word in zip(utterances, classifier(parts), strict=True)]

    return dict(map_batches(classify, corpus, model.pipeline, jobs, "classifying", adapter))


def classify_labelled(
    model: AcousticModel, lang: Lang, corpus: Corpus, path: Path, jobs: int
) -> tuple[Texts, Texts]:
    """The unit found for each segment that `path` labels, and the unit that its label names.

    Silence is a class only if some segment is labelled as silence.
    """
    shift, names = model.pipeline.frame_shift, list(model.units)
    labels = read_segments(path, corpus, shift, lang)
    phones = phones_of_labels(lang, labels, path)
    units = {label: names[model.unit_of_phone[phone]] for label, phone in phones.items()}
    silences = {name for name in names if lang.silence_phones.issuperset(model.unit_phones[name])}
    excluded = silences - set(units.values())
    references: Texts = {
        each.id: [units[label.name] for label in labels[each.id]]
        for each in corpus.utterances
        if each.id in labels
    }
    corpus.skipped |= {each.id: f"no labels in {path}" for each in corpus.utterances if each.id not in labels}

    def classify(utterances: list[Utterance], parts: list[Floats]) -> list[tuple[str, list[str]]]:
        groups = [
            [_frames_of(label, frames, shift) for label in labels.get(each.id, ())]
            for each, frames in zip(utterances, parts, strict=True)
        ]
        found = iter(classify_segments(model, [segment for group in groups for segment in group], excluded))
        return [
            (each.id, [next(found) for _ in group]) for each, group in zip(utterances, groups, strict=True)
        ]

    adapter = loop_adapter(model, lang.silence_phones)  # the labels are the answers, so they must not help
    results = map_batches(classify, corpus, model.pipeline, jobs, "classifying", adapter)
    return {name: found for name, found in results if found}, references


def _frames_of(label: Label, frames: Floats, shift: Seconds) -> Floats:
    """At least one: the nearest, if the label lies between frames or past the last."""
    start = min(round(label.start / shift), len(frames) - 1)
    return frames[start : max(round(label.end / shift), start + 1)]
