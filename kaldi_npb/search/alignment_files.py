"""Writes what `align` found, in each of its formats."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.labels.write import Tier, write_ctm, write_lhotse, write_textgrids
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import save_model
from kaldi_npb.kaldi.alignments import write_alignments
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.staging import staged
from kaldi_npb.search.aligned import Aligned
from kaldi_npb.search.aligner import phone_labels, state_labels, word_labels

_CUTS = "cuts.jsonl.gz"


def write_aligned(
    out: Path,
    form: str,
    aligned: Sequence[Aligned],
    model: AcousticModel,
    lang: Lang,
    corpus: Corpus,
    jobs: int,
) -> None:
    """`form` is ctm, textgrid, lhotse or kaldi. `jobs` is the number of Kaldi's archives."""
    scores = {each.utterance.id: round(each.score, 3) for each in aligned}
    if form == "kaldi":
        _write_kaldi(out, aligned, model, lang, corpus, jobs)
    elif form == "lhotse":
        write_lhotse(out / _CUTS, corpus, _tiers(aligned, model), scores)
    elif form == "textgrid":
        write_textgrids(out, corpus, {f"{tier}s": labels for tier, labels in _tiers(aligned, model).items()})
    else:
        for tier, labels in _tiers(aligned, model).items():
            write_ctm(out / f"{tier}s.ctm", corpus, labels)
    ranked = sorted(scores, key=lambda name: (scores[name], name))
    write_text(out / "scores", "".join(f"{name} {scores[name]:.3f}\n" for name in ranked))


class _LazyTier(Tier):
    """Labels take many times the memory of an alignment, so each utterance's are made when asked for."""

    def __init__(self, aligned: Mapping[str, Aligned], labels_of: Callable[[Aligned], list[Label]]) -> None:
        self._aligned, self._labels_of = aligned, labels_of

    def __getitem__(self, name: str) -> list[Label]:
        return self._labels_of(self._aligned[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._aligned)

    def __len__(self) -> int:
        return len(self._aligned)


def _tiers(aligned: Sequence[Aligned], model: AcousticModel) -> dict[str, Tier]:
    by_id = {each.utterance.id: each for each in aligned}
    return {
        "word": _LazyTier(by_id, lambda each: word_labels(each.alignment, each.utterance.words or (), model)),
        "phone": _LazyTier(by_id, lambda each: phone_labels(each.alignment, model)),
        "state": _LazyTier(by_id, lambda each: state_labels(each.alignment, model)),
    }


def _write_kaldi(
    out: Path, aligned: Sequence[Aligned], model: AcousticModel, lang: Lang, corpus: Corpus, jobs: int
) -> None:
    """Transition-ids mean nothing without their model, so it goes with them."""
    if (out / "training.json").exists():
        raise InputError(f"{out}: holds a trained model, which this would replace.\nName a new directory.")
    with staged(out) as folder:
        save_model(model, folder / "final.npb")
        write_experiment(model, lang, folder)
        paths = {each.utterance.id: each.alignment for each in aligned}
        write_alignments(folder, model, corpus.utterances + corpus.absent, paths, jobs)
