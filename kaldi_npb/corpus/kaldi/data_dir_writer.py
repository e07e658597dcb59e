"""Writing a corpus as a Kaldi data directory that utils/validate_data_dir.sh accepts."""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.kaldi.archives import write_ark
from kaldi_npb.corpus.kaldi.audio_tables import audio_tables
from kaldi_npb.corpus.kaldi.cmvn import statistics_of
from kaldi_npb.corpus.staging import staging
from kaldi_npb.corpus.text.lines import read_table
from kaldi_npb.corpus.utterances import Corpus, Utterance, report_skipped
from kaldi_npb.errors import log
from kaldi_npb.files import write_text

Tables = dict[str, dict[str, str]]  # file name, then key, then the rest of the line

_OURS = (
    "text",
    "utt2spk",
    "spk2utt",
    "spk2gender",
    "wav.scp",
    "segments",
    "feats.scp",
    "cmvn.scp",
    "utt2num_frames",
)
# An earlier directory's files that would contradict the new ones.
_STALE = (*_OURS, "utt2dur", "reco2dur", "vad.scp", "reco2file_and_channel", "frame_shift", "conf/mfcc.conf")


def write_data_dir(
    folder: Path, corpus: Corpus, frames: Iterable[tuple[Utterance, Floats]] | None, settings: dict[str, str]
) -> int:
    """Writes the tables, any raw `frames` with their statistics, and the files in `settings`.

    The corpus's own folder only gains files, as with make_mfcc.sh. Returns how many utterances it wrote.
    """
    is_kaldi = not corpus.cuts and not corpus.tree
    in_place = is_kaldi and folder.exists() and folder.samefile(corpus.path)
    names = {u.id: u.id for u in corpus.utterances} if in_place else _kaldi_ids(corpus)
    with staging(folder, stale=() if in_place else _STALE) as stage:
        tables = {} if frames is None else _feature_tables(frames, names, stage, folder)
        if not in_place:
            tables |= audio_tables(corpus, names, stage, folder, required=frames is None)
        report_skipped(corpus.skipped, corpus.total, corpus.path)
        kept = [utterance for utterance in corpus.utterances if utterance.id not in corpus.skipped]
        for name, table in _speaker_and_text_tables(kept, names).items():
            if not in_place or not (folder / name).exists():
                tables[name] = table
        if is_kaldi and not in_place:
            tables |= _other_tables(corpus.path, tables, {u.id: names[u.id] for u in kept}, stage)
        for name, table in tables.items():
            write_text(stage / name, "".join(f"{key} {table[key]}".rstrip() + "\n" for key in sorted(table)))
        for name, content in settings.items():
            write_text(stage / name, content)
    return len(kept)


def _kaldi_ids(corpus: Corpus) -> dict[str, str]:
    """Kaldi needs utterances to sort in the order of their speakers; a prefix brings that about."""
    for prefix in ("", "{}-", "{}!"):  # "!" sorts before all else, for speakers such as "a" and "a-b"
        names = {u.id: prefix.format(u.speaker) + u.id for u in corpus.utterances}
        speakers = [u.speaker for u in sorted(corpus.utterances, key=lambda u: names[u.id])]
        if speakers == sorted(speakers) and len(set(names.values())) == len(names):
            break
    if prefix:
        example = next(iter(names.items()))
        log.info("Kaldi needs ids that sort by speaker, so each gains its speaker: %s becomes %s.", *example)
    return names


def _feature_tables(
    frames: Iterable[tuple[Utterance, Floats]], names: dict[str, str], stage: Path, folder: Path
) -> Tables:
    statistics: dict[str, Floats] = {}
    lengths = {}

    def entries() -> Iterator[tuple[str, Floats]]:
        for utterance, matrix in frames:
            statistics[utterance.speaker] = statistics.get(utterance.speaker, 0) + statistics_of(matrix)
            lengths[names[utterance.id]] = str(len(matrix))
            yield names[utterance.id], matrix

    def stored(name: str, items: Iterable[tuple[str, Floats]]) -> dict[str, str]:
        final = os.path.abspath(folder / name)
        return {key: f"{final}:{offset}" for key, offset in write_ark(stage / name, items).items()}

    features = stored("feats.ark", entries())
    return {
        "feats.scp": features,
        "cmvn.scp": stored("cmvn.ark", sorted(statistics.items())),
        "utt2num_frames": lengths,
    }


def _speaker_and_text_tables(utterances: list[Utterance], names: dict[str, str]) -> Tables:
    groups = defaultdict(list)
    for utterance in utterances:
        groups[utterance.speaker].append(names[utterance.id])
    tables = {
        "utt2spk": {names[u.id]: u.speaker for u in utterances},
        "spk2utt": {speaker: " ".join(sorted(group)) for speaker, group in groups.items()},
    }
    if any(u.words is not None for u in utterances):
        tables["text"] = {names[u.id]: " ".join(u.words or ()) for u in utterances}
    genders = {u.speaker: u.gender for u in utterances if u.gender}
    if len(genders) == len(groups):
        tables["spk2gender"] = genders
    return tables


def _other_tables(source: Path, written: Tables, names: dict[str, str], stage: Path) -> Tables:
    """Carries over what else a Kaldi directory says of its utterances, speakers and recordings."""
    keys = {
        "utt2": names,
        "spk2": {key: key for key in written["spk2utt"]},
        "reco2": {key: key for key in written.get("wav.scp", {})},
    }
    tables = {}
    for prefix, renamed in keys.items():
        for path in source.glob(f"{prefix}*"):
            if path.name not in _OURS and path.is_file() and not path.suffix:
                table = read_table(path)
                if renamed and renamed.keys() <= table.keys():
                    tables[path.name] = {new: table[old][1] for old, new in renamed.items()}
    for name in ("stm", "glm"):  # references for scoring
        if (source / name).is_file():
            shutil.copyfile(source / name, stage / name)
    return tables
