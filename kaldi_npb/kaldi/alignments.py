"""Kaldi's alignment directories: `ali.N.gz` and `num_jobs`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path

from kaldi_npb.arrays import Ints, Seconds
from kaldi_npb.corpus.kaldi.archives import read_int_vectors, write_int_vectors
from kaldi_npb.corpus.labels.files import Label
from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.files import write_text
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.lang.symbols import parse_id, read_phones
from kaldi_npb.kaldi.model.transition_table import TransitionTable, read_transitions
from kaldi_npb.kaldi.model.transitions import Misfit, TransitionModel

_ARCHIVE = re.compile(r"ali\.([0-9]+)\.gz")


def split_by_speaker(utterances: Sequence[Utterance], jobs: int) -> list[list[str]]:
    """The utterance ids of each job, as `split_data.sh` deals them. There are no more jobs than speakers."""
    ordered = sorted(utterances, key=lambda utterance: utterance.id)
    counts = Counter(utterance.speaker for utterance in ordered)
    jobs = max(min(jobs, len(counts)), 1)
    before = [0, *accumulate(counts.values())]
    # Job j has the speakers from cuts[j] up to cuts[j + 1].
    cuts = [-(-job * len(counts) // jobs) for job in range(jobs + 1)]

    def evens_out(cut: int, step: int) -> bool:
        """Moves a cut by one speaker if that brings the jobs on its two sides closer in size."""
        ends = before[cuts[cut - 1]] + before[cuts[cut + 1]]
        better = abs(ends - 2 * before[cuts[cut] + step]) < abs(ends - 2 * before[cuts[cut]])
        cuts[cut] += step * better
        return better

    # In split_scp.pl's order: each job offers its last speaker to the next, then its first to the one before.
    moves = [(cut, step) for job in range(jobs) for cut, step in ((job + 1, -1), (job, 1)) if 0 < cut < jobs]
    while sum(evens_out(cut, step) for cut, step in moves):
        pass
    speakers = list(counts)
    job_of = {speaker: job for job in range(jobs) for speaker in speakers[cuts[job] : cuts[job + 1]]}
    split: list[list[str]] = [[] for _ in range(jobs)]
    for utterance in ordered:
        split[job_of[utterance.speaker]].append(utterance.id)
    return split


def write_alignments(
    folder: Path,
    model: AcousticModel,
    utterances: Sequence[Utterance],
    alignments: Mapping[str, Alignment],
    jobs: int,
) -> None:
    """`utterances` is all of utt2spk. Each is looked up once, and left out if it has no alignment."""
    split = split_by_speaker(utterances, jobs)
    found = (
        ((name, each) for name in names if (each := alignments.get(name)) is not None) for names in split
    )
    if misfits := write_jobs(folder, TransitionModel(model), found):
        log.warning(f"{len(misfits)} alignment(s) do not fit final.mdl and are left out: {some_of(misfits)}")


def write_jobs(
    folder: Path, transitions: TransitionModel, jobs: Iterable[Iterable[tuple[str, Alignment]]]
) -> list[str]:
    """Writes one archive for each job, and gives the ids of the alignments that did not fit."""
    misfits = []

    def encoded(job: Iterable[tuple[str, Alignment]]) -> Iterator[tuple[str, Ints]]:
        for name, alignment in job:
            try:
                yield name, transitions.ids(alignment)
            except Misfit:
                misfits.append(name)

    number = 0
    for number, job in enumerate(jobs, 1):
        write_int_vectors(folder / f"ali.{number}.gz", encoded(job))
    write_text(folder / "num_jobs", f"{number}\n")
    for stale in archives_in(folder, only_current=False)[number:]:
        stale.unlink()
    return misfits


def carry_alignments(
    source: Path, decoder: TransitionTable | TransitionModel, folder: Path, transitions: TransitionModel
) -> None:
    """Writes the alignments in `source` with another model's ids, job for job, if they all fit it."""
    archives = archives_in(source)
    if archives and (
        misfits := write_jobs(folder, transitions, (read_job(path, decoder) for path in archives))
    ):
        log.warning(
            f"{source}: {len(misfits)} alignment(s) take arcs that the new model lacks, so none is kept. "
            "Make new ones with steps/align_si.sh."
        )
        for path in (*archives_in(folder), folder / "num_jobs"):
            path.unlink()


def archives_in(folder: Path, only_current: bool = True) -> list[Path]:
    """The `ali.N.gz` in order. Those past `num_jobs` are left from an earlier run."""
    numbered = {int(match[1]): path for path in folder.iterdir() if (match := _ARCHIVE.fullmatch(path.name))}
    path = folder / "num_jobs"
    jobs = re.fullmatch(rb"\s*([0-9]{1,9})\s*", path.read_bytes()) if only_current and path.exists() else None
    return [numbered[number] for number in sorted(numbered) if not jobs or number <= int(jobs[1])]


def read_job(path: Path, decoder: TransitionTable | TransitionModel) -> Iterator[tuple[str, Alignment]]:
    for name, ids in read_int_vectors(path):
        if len(ids):
            yield name, decoder.alignment(ids, f'{path}: the alignment of "{name}"')


def read_alignments(
    folder: Path, frame_shift: Seconds = 0.01, phones: Sequence[str] | None = None
) -> dict[str, list[Label]]:
    """Each utterance's phones in a Kaldi alignment directory, named as in phones.txt (`AA_B`).

    `phones` serves if the directory has no phones.txt.
    """
    archives = archives_in(folder)
    if not archives:
        raise InputError(f"{folder}: has no ali.1.gz.\nGive a directory that steps/align_si.sh wrote.")
    if phones is None or (folder / "phones.txt").exists():
        phones = read_phones(folder / "phones.txt")
    table = read_transitions(folder / "final.mdl")
    if max(table.hmms) >= len(phones):
        raise InputError(
            f"{folder}: final.mdl has more phones than phones.txt.\nCopy in its lang's phones.txt."
        )
    if (path := folder / "frame_subsampling_factor").exists():  # chain models keep one frame in three
        frame_shift *= max(parse_id(read_text(path).strip(), str(path)), 1)
    segments = {}
    for path in archives:
        for name, alignment in read_job(path, table):
            bounds = (alignment.bounds * frame_shift).round(7).tolist()
            names = (phones[phone] for phone in alignment.phones.tolist())
            segments[name] = list(map(Label, names, bounds, bounds[1:]))
    return segments
