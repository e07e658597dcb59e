"""Alignments as TextGrids that open beside the audio in Praat."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.labels.files import Label, file_stem
from kaldi_npb.corpus.labels.write import write_textgrid
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.search.output.results import Finding, Results

_POINT: Seconds = 0.02  # half the width of the mark for a word that has no time


def check_textgrids(out: Path, corpus: Corpus) -> None:
    """Refuses, before any work, to write over TextGrids among the recordings, which people may have made."""
    if not corpus.tree:
        return
    root = (corpus.path if corpus.path.is_dir() else corpus.path.parent).resolve()
    theirs = {path.resolve() for path in corpus.tree.transcripts}
    for audio in corpus.tree.audio.values():
        target = (out / audio).with_suffix(".TextGrid")
        if target.exists() and (out.resolve() == root or target.resolve() in theirs):
            raise InputError(f"{target}: the results would replace it.\nName another directory for them.")


def write_textgrids(out: Path, results: Results) -> None:
    """A folder's go in a tree like it. Other data gets one for each utterance, and for each cut recording."""
    tree = results.corpus.tree
    for recording, utterances in results.recordings.items():
        if tree:
            _write_recording((out / tree.audio[recording]).with_suffix(".TextGrid"), utterances, results)
            continue
        for utterance in utterances:
            if utterance.id in results.aligned:
                _write_utterance(out / f"{file_stem(utterance.id)}.TextGrid", utterance, results)
        if recording and (len(utterances) > 1 or utterances[0].offset):
            _write_recording(out / "recordings" / f"{file_stem(recording)}.TextGrid", utterances, results)


def _write_utterance(path: Path, utterance: Utterance, results: Results) -> None:
    """Timed from the utterance's start, with the model's own phones and states."""
    tiers = {f"{tier}s": results.labels(tier, utterance, 0.0) for tier in ("word", "phone", "state")}
    if findings := results.findings(utterance):
        tiers["review"] = _review_tier(findings, -utterance.offset)
    write_textgrid(path, tiers, results.end_of(utterance) - utterance.offset)


def _write_recording(path: Path, utterances: list[Utterance], results: Results) -> None:
    """Words and phones come first, named and ordered as the Montreal Forced Aligner's are."""
    lanes = _lanes(utterances, results)
    main: dict[str, list[Label]] = {}
    more: dict[str, list[Label]] = {}
    for name, own in lanes.items():
        prefix = f"{name} - " if len(lanes) > 1 else ""
        main[f"{prefix}words"] = [label for each in own for label in results.labels("word", each)]
        main[f"{prefix}phones"] = [label for each in own for label in results.phones(each)]
        more[f"{prefix}utterances"] = [
            Label(" ".join(each.words or ()), each.offset, results.end_of(each)) for each in own
        ]
        more[f"{prefix}review"] = _review_tier(finding for each in own for finding in results.findings(each))
    if length := results.length_of(utterances[0]) or max(map(results.end_of, utterances)):
        write_textgrid(path, main | more, length)


def _lanes(utterances: list[Utterance], results: Results) -> dict[str, list[Utterance]]:
    """Each speaker's utterances. A tier holds no overlaps, so those that overlap go on further lanes."""
    lanes: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        speaker = name = results.speaker_of(utterance)
        number = 1
        while name in lanes and results.end_of(lanes[name][-1]) > utterance.offset + 1e-6:
            name = f"{speaker} ({(number := number + 1)})"
        lanes.setdefault(name, []).append(utterance)
    return lanes


def _review_tier(findings: Iterable[Finding], shift: Seconds = 0.0) -> list[Label]:
    """Where findings overlap, the interval names them all."""
    opening, closing = defaultdict(list), defaultdict(list)
    for kind, _, start, end, text, confidence in findings:
        name = f"{kind} {confidence:.2f}" if kind == "doubtful" else f"{kind}: {text}" if text else kind
        margin = _POINT * (end <= start)
        opening[round(start + shift - margin, 6)].append(name)
        closing[round(end + shift + margin, 6)].append(name)
    labels, current = [], []
    for start, end in pairwise(sorted({*opening, *closing})):
        current += opening[start]
        for name in closing[start]:
            current.remove(name)
        if current:
            labels.append(Label("; ".join(current), start, end))
    return labels
