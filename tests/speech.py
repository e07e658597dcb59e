"""Small corpora with known words and phone times: as features, or as audio in which each phone is a chord."""

import csv
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from kaldi_npb.corpus.kaldi.archives import write_matrices

LEXICON = {"KIT": "k i t", "TASK": "t a s k", "SEE": "s i", "ASK": "a s k", "TEA": "t i"}
DIMENSION, RATE = 5, 8000
_PHONES = ("SIL", "a", "i", "k", "s", "t")
# (phones, states, dimension). The first feature is loudness, as among MFCCs.
_MEANS = np.random.default_rng(0).normal(0, 3, (len(_PHONES), 3, DIMENSION))
_MEANS[0] = [-15, 0, 0, 0, 0]


class Spoken(NamedTuple):
    speaker: str
    words: tuple[str, ...]
    phones: list[str]  # silences included
    bounds: np.ndarray  # (phones + 1,) in frames
    frames: np.ndarray


class Speech(NamedTuple):
    data: Path
    lexicon: Path
    truth: dict[str, Spoken]


def say(words, rng, speaker="s0"):
    phones = ["SIL"]
    for place, word in enumerate(words, 1):
        phones += LEXICON[word].split() + ["SIL"] * int(place == len(words) or rng.random() < 0.3)
    stays = rng.integers(2, 6, (len(phones), 3))
    means = _MEANS[[_PHONES.index(phone) for phone in phones]].reshape(-1, DIMENSION).repeat(stays.ravel(), 0)
    frames = rng.normal(means, 0.7).astype(np.float32)
    return Spoken(speaker, tuple(words), phones, np.r_[0, stays.sum(axis=1).cumsum()], frames)


def draw(count=48, seed=0, words=(2, 5), speakers=4):
    """Utterances by id, each with `words[0]` to `words[1]` words."""
    rng = np.random.default_rng(seed)
    truth = {}
    for number in range(count):
        said = rng.choice(list(LEXICON), rng.integers(words[0], words[1] + 1)).tolist()
        speaker = f"s{number % speakers}"
        truth[f"{speaker}-{number:03d}"] = say(said, rng, speaker)
    return dict(sorted(truth.items()))


def write_speech(folder, truth, audio=False):
    """Makes the data directory `folder`, with the lexicon inside it."""
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / "words.dic", LEXICON)
    write_table(folder / "text", {name: " ".join(each.words) for name, each in truth.items()})
    write_table(folder / "utt2spk", {name: each.speaker for name, each in truth.items()})
    if audio:
        for name, each in truth.items():
            soundfile.write(folder / f"{name}.wav", sound_of(each), RATE)
        write_table(folder / "wav.scp", {name: folder / f"{name}.wav" for name in truth})
    else:
        frames = ((name, each.frames) for name, each in truth.items())
        write_matrices(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", frames)
    return Speech(folder, folder / "words.dic", truth)


def write_folder(folder, truth):
    """A subfolder for each speaker, with audio and transcripts typed as sentences."""
    for name, each in truth.items():
        (folder / each.speaker).mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / each.speaker / f"{name}.wav", sound_of(each), RATE)
        (folder / each.speaker / f"{name}.txt").write_text(
            f"“{', '.join(each.words).capitalize()}.”", "utf-8"
        )
    return folder


def sound_of(spoken, rate=RATE):
    """16-bit samples, 10 ms for each frame."""
    numbers = np.repeat(
        [_PHONES.index(phone) for phone in spoken.phones], np.diff(spoken.bounds) * rate // 100
    )
    turns = 2 * np.pi * np.arange(len(numbers)) / rate
    chords = np.sin(turns * 230 * numbers) + np.sin(turns * (3700 - 410 * numbers)) * (numbers > 0)
    return (6000 * chords + np.random.default_rng(len(numbers)).normal(0, 100, len(numbers))).astype(np.int16)


def write_table(path, table):
    path.write_text("".join(f"{key} {table[key]}\n" for key in sorted(table)), "utf-8")


def read_table(path):
    rows = (line.split() for line in path.read_text("utf-8").splitlines())
    return {key: tuple(values) for key, *values in rows}


def write_true_ctm(path, truth):
    with open(path, "w") as file:
        for name, each in truth.items():
            for phone, (start, end) in zip(each.phones, pairwise(each.bounds), strict=True):
                print(name, 1, start / 100, (end - start) / 100, phone, file=file)
    return path


def frame_labels(ctm):
    """Each utterance's label at each frame that the CTM file covers."""
    labels = {}
    for name, _, _, duration, label in map(str.split, ctm.read_text("utf-8").splitlines()):
        labels.setdefault(name, []).extend([label] * round(100 * float(duration)))
    return labels


def share_right(ctm, truth):
    """The share of frames whose phone in the CTM file is the one that was spoken."""
    found = frame_labels(ctm)
    right = [np.repeat(each.phones, np.diff(each.bounds)) == found[name] for name, each in truth.items()]
    return np.concatenate(right).mean()


def error_of(output):
    """The percentage in a command's last %WER line."""
    return float(output.rpartition("%WER ")[2].split()[0])


def joined(parts):
    """One long utterance of these."""
    words, phones = ([each for part in parts for each in part[field]] for field in (1, 2))
    bounds = np.r_[0, np.concatenate([np.diff(part.bounds) for part in parts]).cumsum()]
    return Spoken("s0", tuple(words), phones, bounds, np.concatenate([part.frames for part in parts]))


def word_times(spoken):
    """(words, 2) each word's start and end in seconds."""
    said = np.flatnonzero(np.array(spoken.phones) != "SIL")
    firsts = np.cumsum([0] + [len(LEXICON[word].split()) for word in spoken.words])
    return np.column_stack([spoken.bounds[said[firsts[:-1]]], spoken.bounds[said[firsts[1:] - 1] + 1]]) / 100


def aligned_words(out):
    """The (words, 2) times, the confidences and the marks in an alignment's words.csv."""
    rows = list(csv.DictReader((out / "words.csv").read_text("utf-8-sig").splitlines()))
    numbers = np.array([[row[key] for key in ("start", "end", "confidence")] for row in rows], float)
    return numbers[:, :2], numbers[:, 2], np.array([row["mark"] for row in rows])
