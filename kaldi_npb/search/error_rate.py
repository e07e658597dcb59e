"""Error rates, counted and printed as Kaldi's `compute-wer` does."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from kaldialign import edit_distance


class Errors(NamedTuple):
    insertions: int
    deletions: int
    substitutions: int
    words: int  # in the references

    @property
    def total(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def percent(self) -> float:
        return 100 * self.total / max(self.words, 1)

    def __str__(self) -> str:
        return (
            f"%WER {self.percent:.2f} [ {self.total} / {self.words}, "
            f"{self.insertions} ins, {self.deletions} del, {self.substitutions} sub ]"
        )


def count_errors(pairs: Iterable[tuple[Sequence[object], Sequence[object]]]) -> Errors:
    """Over pairs of a reference and a hypothesis."""
    insertions = deletions = substitutions = words = 0
    for reference, hypothesis in pairs:
        edits = edit_distance(reference, hypothesis) if reference else {"ins": len(hypothesis)}
        insertions += edits["ins"]
        deletions += edits.get("del", 0)
        substitutions += edits.get("sub", 0)
        words += len(reference)
    return Errors(insertions, deletions, substitutions, words)


def count_mismatches(pairs: Iterable[tuple[Sequence[object], Sequence[object]]]) -> Errors:
    """For classification, where each label has its own answer and none may shift to fit another."""
    deletions = substitutions = words = 0
    for reference, hypothesis in pairs:
        deletions += len(reference) - len(hypothesis)
        substitutions += sum(label != answer for label, answer in zip(reference, hypothesis, strict=False))
        words += len(reference)
    return Errors(0, deletions, substitutions, words)
