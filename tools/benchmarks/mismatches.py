"""Long recordings whose transcripts do not quite match, joined from short utterances."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

RATE = 16_000
_MINUTES = 3  # of other speech, music or zeros


class Clip(NamedTuple):
    """Audio with its words. A word that is in the transcript but not in the audio has no times."""

    samples: np.ndarray
    words: list[tuple[str, tuple[float, float] | None]]


def cases(clips: list[Clip], others: list[Clip]) -> Iterator[tuple[str, list[Clip]]]:
    """Each kind of mismatch. `others` are further utterances, whose words must not be looked for."""
    rng, half = np.random.default_rng(0), len(clips) // 2
    vocabulary = [word for clip in clips for word, _ in clip.words]

    def edited(kept: int, added: int) -> list[Clip]:
        """One word of each utterance stays or goes, and gets a word after it or none."""
        result = []
        for samples, words in clips:
            place, extra = rng.integers(len(words)), [(rng.choice(vocabulary), None)] * added
            result.append(Clip(samples, words[: place + kept] + extra + words[place + 1 :]))
        return result

    yield "Nothing", clips
    yield "A word of each utterance is missing", edited(0, 0)
    yield "Each utterance has an extra word", edited(1, 1)
    yield "A word of each utterance is wrong", edited(0, 1)
    unspoken = [(word, None) for clip in others for word, _ in clip.words][:200]
    yield "200 words are never said", [*clips[:half], Clip(np.zeros(0), unspoken), *clips[half:]]
    size = 60 * _MINUTES * RATE
    speech = np.resize(np.concatenate([clip.samples for clip in others]), 3 * size).reshape(3, size)
    sounds = {"other speech": speech, "music": [music(size, rng) for _ in range(3)], "zeros": 0 * speech}
    for name, parts in sounds.items():
        first, middle, last = (Clip(part, []) for part in parts)
        title = f"{_MINUTES} minutes of {name} at the start, middle and end"
        yield title, [first, *clips[:half], middle, *clips[half:], last]


def music(size: int, rng: np.random.Generator) -> np.ndarray:
    """Plucked chords over a drum, about as loud as speech."""
    times, beats = np.arange(RATE // 2) / RATE, []
    for _ in range(size // len(times)):
        pitches = 110 * 2 ** (rng.integers(0, 30, 3) / 12)
        tones = sum(np.sin(2 * np.pi * n * pitch * times) / n for pitch in pitches for n in range(1, 7))
        beats.append(tones * np.exp(-3 * times) + rng.normal(size=len(times)) * np.exp(-30 * times))
    return 1000 * np.concatenate(beats)


def write_recording(folder: Path, clips: list[Clip]) -> np.ndarray:
    """Writes one recording and its transcript. Gives each word's start and end, or NaN."""
    folder.mkdir(parents=True, exist_ok=True)
    times, start = [], 0.0
    with soundfile.SoundFile(folder / "long.wav", "w", RATE, 1) as file:
        for samples, words in clips:
            # Whole frames keep each utterance's frames as they were.
            file.write(np.pad(samples, (0, -len(samples) % (RATE // 100)), "edge").astype(np.int16))
            times += [start + np.array(span or (np.nan, np.nan)) for _, span in words]
            start = file.frames / RATE
    (folder / "long.txt").write_text(" ".join(word for clip in clips for word, _ in clip.words))
    return np.array(times)
