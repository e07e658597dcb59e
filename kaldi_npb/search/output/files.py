"""Writes what `align` found, in each of its formats."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from kaldi_npb.corpus.labels.files import Label
from kaldi_npb.corpus.labels.write import Tier, write_ctm, write_ctm_rows, write_lhotse
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.files import write_text
from kaldi_npb.hmm.store import save_model
from kaldi_npb.kaldi.alignments import write_alignments
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.staging import staged
from kaldi_npb.search.output import tables
from kaldi_npb.search.output.results import Finding, Results
from kaldi_npb.search.output.spool import Paths
from kaldi_npb.search.output.textgrids import check_textgrids, write_textgrids

_TIERS = ("word", "phone", "state")


def usual_formats(corpus: Corpus) -> tuple[str, ...]:
    return ("textgrid", "ctm", "csv", "json") if corpus.tree else ("ctm",)


def check_formats(out: Path, formats: Collection[str], corpus: Corpus) -> None:
    """Refuses, before any work, to replace a model or the user's own TextGrids."""
    if "kaldi" in formats and (out / "training.json").exists():
        raise InputError(f"{out}: holds a trained model, which this would replace.\nName a new directory.")
    if "textgrid" in formats:
        check_textgrids(out, corpus)


def write_aligned(out: Path, formats: Collection[str], results: Results, lang: Lang, jobs: int) -> None:
    """`lang` is the model's own, and `jobs` the number of Kaldi's archives."""
    scores = {name: round(score, 3) for name, score in results.aligned.scores.items()}
    if "kaldi" in formats:
        _write_kaldi(out, results, lang, jobs)
    if "lhotse" in formats:
        write_lhotse(
            out / "cuts.jsonl.gz", results.corpus, {tier: _Tier(results, tier) for tier in _TIERS}, scores
        )
    if "textgrid" in formats:
        write_textgrids(out, results)
    for tier in _TIERS if "ctm" in formats else ():
        _write_ctm(out / f"{tier}s.ctm", results, tier)
    if "csv" in formats:
        tables.write_phones(out / "phones.csv", results)
    if "json" in formats:
        tables.write_json(out / "alignment.json", results)
    ranked = sorted(scores, key=lambda name: (scores[name], name))
    write_text(out / "scores", "".join(f"{name} {scores[name]:.3f}\n" for name in ranked))


def list_findings(out: Path, results: Results) -> list[Finding]:
    """Writes `review.csv`, and logs how many there are of each kind and where the first are."""
    findings = [each for own in results.recordings.values() for one in own for each in results.findings(one)]
    tables.write_findings(out / "review.csv", results, findings)
    lines = []
    for kind, count in Counter(each.kind for each in findings if each.kind != "skipped").items():
        places = [_place(each) for each in findings if each.kind == kind]
        lines.append(f"  {kind} ({count}): {some_of(places, 3)}")
    if lines:
        log.warning("%s", "\n".join([f"Check these stretches, which {out / 'review.csv'} lists:", *lines]))
    return findings


def _place(finding: Finding) -> str:
    words = finding.text if len(finding.text) <= 30 else f"{finding.text[:27]}..."
    span = f"{finding.start:.2f}" + f" to {finding.end:.2f}" * (finding.end > finding.start)
    return f"{finding.utterance.recording or finding.utterance.id} {span} s" + f' "{words}"' * bool(words)


class _Tier(Tier):
    """Labels by utterance, timed from its start.

    An unplaced word stays, with no length, for scripts that pair these words with those of the transcript.
    """

    def __init__(self, results: Results, tier: str) -> None:
        self._results, self._tier = results, tier

    def __getitem__(self, name: str) -> list[Label]:
        utterance = self._results.aligned[name].utterance
        if self._tier == "word":
            return [Label(*word[:3]) for word in self._results.words(utterance, 0.0)]
        return self._results.labels(self._tier, utterance, 0.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self._results.aligned)

    def __len__(self) -> int:
        return len(self._results.aligned)


def _write_ctm(path: Path, results: Results, tier: str) -> None:
    """A folder's utterances have no ids that its user knows, so its labels go by recording."""
    if not results.corpus.tree:
        write_ctm(path, results.corpus, _Tier(results, tier))
        return
    rows = (
        (
            recording,
            sorted((label for each in own for label in results.labels(tier, each)), key=lambda x: x.start),
        )
        for recording, own in results.recordings.items()
    )
    write_ctm_rows(path, rows)


def _write_kaldi(out: Path, results: Results, lang: Lang, jobs: int) -> None:
    """Transition-ids mean nothing without their model, so it goes with them."""
    corpus, model = results.corpus, results.model
    with staged(out) as folder:
        save_model(model, folder / "final.npb")
        write_experiment(model, lang, folder)
        write_alignments(folder, model, corpus.utterances + corpus.absent, Paths(results.aligned), jobs)
