"""Everything that is wrong with a corpus, found in one pass."""

from collections import Counter
from pathlib import Path

from kaldi_npb.corpus.folder.read import is_audio_folder, read_audio_folder
from kaldi_npb.corpus.kaldi.cmvn import read_statistics
from kaldi_npb.corpus.kaldi.data_dir import GENDERS, is_data_dir, optional_table, read_data_dir
from kaldi_npb.corpus.lhotse.cuts import corpus_of_cuts
from kaldi_npb.corpus.lhotse.manifests import read_cuts
from kaldi_npb.corpus.raw import load_raw
from kaldi_npb.corpus.text.lines import collecting
from kaldi_npb.corpus.utterances import Corpus, Skipped
from kaldi_npb.errors import log, some_of
from kaldi_npb.hmm.pipeline import Pipeline


def data_problems(path: Path, allow_commands: bool = True) -> list[str]:
    """One message for each problem. Reads all the features or audio that training would.

    What only stock Kaldi objects to, such as the order of lines, is logged as a note.
    """
    problems: list[str] = []
    with collecting(problems):
        if is_data_dir(path):
            corpus = read_data_dir(path, allow_commands, problems)
            problems += _table_problems(path, corpus)
        elif is_audio_folder(path):
            corpus = read_audio_folder(path, problems)
        else:
            corpus = corpus_of_cuts(path, read_cuts(path, problems), allow_commands, problems)
        problems += _transcript_problems(corpus) + _content_problems(corpus)
        for reason in dict.fromkeys(corpus.skipped.values()):
            names = [name for name, own in corpus.skipped.items() if own == reason]
            problems.append(f"{path}: {reason} ({len(names)}): {some_of(names)}.\nCorrect or remove these.")
        if not corpus.total and not problems:
            problems.append(f"{path}: lists no utterances.\nGive data that has some.")
    return list(dict.fromkeys(problems))


def _table_problems(folder: Path, corpus: Corpus) -> list[str]:
    problems: list[str] = []
    names = ("text", "wav.scp", "segments", "feats.scp", "cmvn.scp", "utt2spk", "spk2utt", "spk2gender")
    tables = {name: optional_table(folder / name, problems) for name in names}
    for line, gender in tables["spk2gender"].values():
        if gender.lower() not in GENDERS:
            problems.append(f'{folder / "spk2gender"}:{line}: "{gender}" is not a gender.\nWrite m or f.')
    if tables["utt2spk"] and tables["spk2utt"]:
        forward = {(key, speaker) for key, (_, speaker) in tables["utt2spk"].items()}
        backward = {
            (key, speaker) for speaker, (_, keys) in tables["spk2utt"].items() for key in keys.split()
        }
        if differing := sorted({key for key, _ in forward ^ backward}):
            problems.append(
                f"{folder / 'spk2utt'}: disagrees with utt2spk on {some_of(differing)}.\n"
                "Make it again with utils/utt2spk_to_spk2utt.pl."
            )
    if unsorted := [name for name, table in tables.items() if list(table) != sorted(table)]:
        log.info(
            "%s: stock Kaldi needs %s sorted; utils/fix_data_dir.sh does that.", folder, some_of(unsorted)
        )
    speakers = [utterance.speaker for utterance in corpus.utterances]
    if speakers != sorted(speakers):
        log.info("%s: stock Kaldi needs each utterance id to start with its speaker's.", folder)
    return problems


def _transcript_problems(corpus: Corpus) -> list[str]:
    if all(utterance.words is None for utterance in corpus.utterances):
        return []
    return [
        f"{utterance.origin}: {utterance.id} has no words, so training skips it.\nTranscribe or remove it."
        for utterance in corpus.utterances
        if not utterance.words
    ]


def _content_problems(corpus: Corpus) -> list[str]:
    problems: list[str] = []
    dimensions = {}
    for utterance in corpus.utterances:
        with collecting(problems):
            try:
                dimensions[utterance.id] = load_raw(utterance).shape[1]
            except Skipped as skipped:
                corpus.skipped[utterance.id] = skipped.reason
    for usual, _ in Counter(dimensions.values()).most_common(1):
        if odd := [name for name, dimension in dimensions.items() if dimension != usual]:
            problems.append(
                f"{corpus.path}: the features have {usual} dimensions, except those of {some_of(odd)}.\n"
                "Compute them all with one configuration."
            )
        for speaker, location in corpus.cmvn.items():
            with collecting(problems):
                read_statistics(location, speaker, Pipeline(usual))
    return problems
