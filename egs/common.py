"""What the recipes' `prepare.py` scripts share: data directories, dict directories and language models."""

import argparse
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import soundfile

from kaldi_npb.errors import InputError
from kaldi_npb.files import replacing, write_text


class Recording(NamedTuple):
    speaker: str
    name: str  # unique for its speaker
    audio: Path
    words: Sequence[str]
    gender: str | None = None  # "m" or "f"

    @property
    def id(self) -> str:
        return f"{self.speaker}-{self.name}"


def main(prepare: Callable[[Path, Path], None], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("corpus", type=Path, help="the corpus, in the layout of its release")
    parser.add_argument("out", type=Path, help="the folder to make")
    arguments = parser.parse_args()
    try:
        prepare(arguments.corpus, arguments.out)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")


def require(path: Path, corpus_name: str) -> Path:
    if not path.exists():
        raise InputError(f"{path}: is missing.\nGive the top folder of {corpus_name}, as it was released.")
    return path


def write_lines(path: Path, lines: Iterable[str]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_data(folder: Path, recordings: Iterable[Recording]) -> None:
    """A Kaldi data directory with audio alone."""
    ordered = sorted(recordings, key=lambda each: each.id)
    groups = defaultdict(list)
    for each in ordered:
        groups[each.speaker].append(each.id)
    write_lines(folder / "wav.scp", (f"{each.id} {_as_wav(each, folder).resolve()}" for each in ordered))
    write_lines(folder / "text", (" ".join([each.id, *each.words]) for each in ordered))
    write_lines(folder / "utt2spk", (f"{each.id} {each.speaker}" for each in ordered))
    write_lines(folder / "spk2utt", (" ".join([speaker, *ids]) for speaker, ids in groups.items()))
    if all(each.gender for each in ordered):
        write_lines(folder / "spk2gender", sorted({f"{each.speaker} {each.gender}" for each in ordered}))


def _as_wav(recording: Recording, folder: Path) -> Path:
    """The recording's file. Kaldi cannot read SPHERE, so such a file is copied to `folder/wav` as WAV."""
    with recording.audio.open("rb") as file:
        if file.read(7) != b"NIST_1A":
            return recording.audio
    try:
        samples, rate = soundfile.read(recording.audio, dtype="int16")
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{recording.audio}: cannot read this SPHERE file: {error.error_string}\n"
            "If the corpus is compressed, convert its files with `sph2pipe -f wav`."
        ) from None
    with replacing(copy := folder / "wav" / f"{recording.id}.wav") as temporary:
        soundfile.write(temporary, samples, rate, "PCM_16")
    return copy


def write_dict(folder: Path, lexicon: Sequence[tuple[str, Sequence[str]]], silence: str) -> None:
    phones = {phone for _, pronunciation in lexicon for phone in pronunciation}
    write_lines(folder / "lexicon.txt", sorted(" ".join([word, *phones]) for word, phones in lexicon))
    write_lines(folder / "nonsilence_phones.txt", sorted(phones - {silence}))
    write_lines(folder / "silence_phones.txt", [silence])
    write_lines(folder / "optional_silence.txt", [silence])
    write_lines(folder / "extra_questions.txt", [])


def write_word_loop(path: Path, words: Iterable[str]) -> None:
    """An ARPA model in which every word, and the sentence's end, are equally likely."""
    choices = ["</s>", *sorted(set(words))]
    _write_arpa(path, [["-99\t<s>", *(f"{-math.log10(len(choices)):.6f}\t{word}" for word in choices)]])


def write_bigram(path: Path, sentences: Iterable[Sequence[str]]) -> None:
    """An ARPA bigram, interpolated with the unigram by Witten and Bell's rule."""
    followers: dict[str, Counter[str]] = defaultdict(Counter)
    for sentence in sentences:
        for before, word in pairwise(["<s>", *sentence, "</s>"]):
            followers[before][word] += 1
    counts = sum(followers.values(), Counter())
    unigram = {word: count / counts.total() for word, count in counts.items()}
    firsts, seconds = [f"{math.log10(unigram['</s>']):.6f}\t</s>"], []
    for before, seen in sorted(followers.items()):
        backoff = len(seen) / (len(seen) + seen.total())
        alone = math.log10(unigram[before]) if before in unigram else -99
        firsts.append(f"{alone:.6f}\t{before}\t{math.log10(backoff):.6f}")
        for word, count in sorted(seen.items()):
            probability = (1 - backoff) * count / seen.total() + backoff * unigram[word]
            seconds.append(f"{math.log10(probability):.6f}\t{before} {word}")
    _write_arpa(path, [firsts, seconds])


def _write_arpa(path: Path, orders: list[list[str]]) -> None:
    lines = ["\\data\\", *(f"ngram {order}={len(rows)}" for order, rows in enumerate(orders, 1))]
    for order, rows in enumerate(orders, 1):
        lines += ["", f"\\{order}-grams:", *rows]
    write_lines(path, [*lines, "", "\\end\\"])
