"""Alignments as CSV and JSON. Times count from the start of the recording."""

import csv
import json
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from kaldi_npb.corpus.labels.files import Label
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.files import replacing
from kaldi_npb.search.output.results import Finding, Results, WordResult

_WHERE = ("file", "speaker", "utterance")
_FORMULA = re.compile(r"=.|[-+@].*[(|]", re.DOTALL)  # the suffix -ci and the phone @ are none


def write_words(path: Path, results: Results) -> None:
    rows = ((*_where(each, results), *word) for each in _utterances(results) for word in results.words(each))
    _write_csv(path, (*_WHERE, *WordResult._fields), rows)


def write_phones(path: Path, results: Results) -> None:
    rows = (
        (*_where(utterance, results), *phone, word.word, place)
        for utterance in _utterances(results)
        for place, (word, phones) in enumerate(_words_with_phones(utterance, results), 1)
        for phone in phones
    )
    _write_csv(path, (*_WHERE, "phone", "start", "end", "word", "word_number"), rows)


def write_findings(path: Path, results: Results, findings: Iterable[Finding]) -> None:
    """Also lists the utterances that were skipped on reading, and the files without a partner."""
    corpus = results.corpus
    rows: list[tuple[object, ...]] = [
        (*_where(utterance, results), kind, start, end, confidence, text)
        for kind, utterance, start, end, text, confidence in findings
    ]
    unread = sorted(corpus.skipped.keys() - {utterance.id for utterance in corpus.utterances})
    rows += [("", "", name, "skipped", "", "", "", corpus.skipped[name]) for name in unread]
    for file, reason in corpus.tree.unpaired.items() if corpus.tree else ():
        rows.append((file.as_posix(), "", "", "no partner", "", "", "", reason))
    _write_csv(path, (*_WHERE, "kind", "start", "end", "confidence", "text"), rows)


def write_json(path: Path, results: Results) -> None:
    """A list of recordings, one to a line."""
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8", errors="replace") as file:
        file.write("[")
        for number, (recording, utterances) in enumerate(results.recordings.items()):
            record = {
                "recording": recording,
                "file": results.file_of(utterances[0]),
                "duration": results.length_of(utterances[0]),
                "utterances": [_utterance_record(utterance, results) for utterance in utterances],
            }
            file.write(f"{',' if number else ''}\n{json.dumps(record, ensure_ascii=False)}")
        file.write("\n]\n")


def _utterance_record(utterance: Utterance, results: Results) -> dict[str, object]:
    return {
        "utterance": utterance.id,
        "speaker": results.speaker_of(utterance),
        "start": utterance.offset,
        "end": round(results.end_of(utterance), 6),
        "text": " ".join(utterance.words or ()),
        "skipped": results.corpus.skipped.get(utterance.id),
        "words": [
            word._asdict()
            | {"phones": [{"phone": name, "start": start, "end": end} for name, start, end in phones]}
            for word, phones in _words_with_phones(utterance, results)
        ],
        "untranscribed": [
            {"start": each.start, "end": each.end}
            for each in results.findings(utterance)
            if each.kind == "untranscribed"
        ],
    }


def _words_with_phones(utterance: Utterance, results: Results) -> Iterator[tuple[WordResult, list[Label]]]:
    phones = results.phones(utterance)
    middles = [(phone.start + phone.end) / 2 for phone in phones]
    for word in results.words(utterance):
        yield word, phones[bisect_right(middles, word.start) : bisect_right(middles, word.end)]


def _utterances(results: Results) -> Iterator[Utterance]:
    return (utterance for utterances in results.recordings.values() for utterance in utterances)


def _where(utterance: Utterance, results: Results) -> tuple[str, str, str]:
    return results.file_of(utterance), results.speaker_of(utterance), utterance.id


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gains an apostrophe before it."""
    with (
        replacing(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in rows:
            writer.writerow(
                [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
            )
