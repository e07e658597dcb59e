"""Small sample files of every format, made from seeded noise."""

import gzip
import json
import struct

import numpy as np
import soundfile

from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.read import read_corpus

RATE = 16000
WORDS = {"ann-1": "CAFÉ ONE", "ann-2": "TWO", "bob-1": "THREE FOUR"}
# Utterance to recording, start and end.
SEGMENTS = {"ann-1": ("tape", 0.1, 0.4), "ann-2": ("tape", 0.45, 0.7), "bob-1": ("tape", 0.7, 1.0)}


def noise(seconds, seed=0, rate=RATE):
    return np.random.default_rng(seed).normal(0, 2000, round(seconds * rate)).astype(np.int16)


def write_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{key} {value}\n" for key, value in rows.items()), encoding="utf-8")


def write_labelling(folder):
    write_table(folder / "text", WORDS)
    write_table(folder / "utt2spk", {name: name[:3] for name in WORDS})
    write_table(folder / "spk2gender", {"ann": "f", "bob": "m"})


def audio_dir(folder):
    """A file for each utterance."""
    write_labelling(folder)
    for seed, name in enumerate(WORDS):
        soundfile.write(folder / f"{name}.wav", noise(0.3, seed), RATE)
    write_table(folder / "wav.scp", {name: f"{name}.wav" for name in WORDS})
    return folder


def segmented_dir(folder):
    """One recording, cut by `segments`."""
    write_labelling(folder)
    soundfile.write(folder / "tape.wav", noise(1.0), RATE)
    write_table(folder / "wav.scp", {"tape": "tape.wav"})
    write_table(folder / "segments", {name: " ".join(map(str, row)) for name, row in SEGMENTS.items()})
    return folder


def matrix_entry(matrix):
    """A float matrix as Kaldi's Matrix::Write lays it out."""
    return (
        b"\0BFM " + struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1]) + matrix.astype("<f4").tobytes()
    )


def stored_matrices(dimension=4):
    rng = np.random.default_rng(1)
    return {name: rng.normal(3, 2, (12 + n, dimension)).astype("f4") for n, name in enumerate(WORDS)}


def features_dir(folder, matrices=None):
    """Stored features and no audio."""
    write_labelling(folder)
    ark, index = b"", {}
    for name, matrix in (matrices or stored_matrices()).items():
        ark += f"{name} ".encode()
        index[name] = f"feats.ark:{len(ark)}"
        ark += matrix_entry(matrix)
    (folder / "feats.ark").write_bytes(ark)
    write_table(folder / "feats.scp", index)
    return folder


def recording(path, seconds=1.0):
    source = {"type": "file", "channels": [0], "source": str(path)}
    sizes = {"sampling_rate": RATE, "num_samples": round(seconds * RATE), "duration": seconds}
    return {"id": "tape", "sources": [source], **sizes, "channel_ids": [0]}


def supervisions(cut_start=0.0):
    return [
        {
            "id": name,
            "recording_id": tape,
            "start": round(start - cut_start, 6),
            "duration": round(end - start, 6),
            "channel": 0,
            "text": WORDS[name],
            "speaker": name[:3],
            "gender": "f" if name < "b" else "m",
        }
        for name, (tape, start, end) in SEGMENTS.items()
    ]


def cut(audio_path):
    """The utterances of `segmented_dir`, in one cut that starts inside the recording."""
    times = {"start": 0.05, "duration": 0.95, "channel": 0}
    return {
        "id": "cut",
        **times,
        "supervisions": supervisions(0.05),
        "recording": recording(audio_path),
        "type": "MonoCut",
    }


def write_manifest(path, records):
    text = (
        json.dumps(records, indent=1)
        if path.suffix == ".json"
        else "".join(json.dumps(r) + "\n" for r in records)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def textgrid(tiers, short=False):
    """Praat's text format. `tiers` maps a name to (start, end, text) intervals."""
    end = max(interval[1] for intervals in tiers.values() for interval in intervals)
    rows = [
        ("xmin = ", 0),
        ("xmax = ", end),
        ("tiers? ", "<exists>"),
        ("size = ", len(tiers)),
        ("item []:", ""),
    ]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        rows += [(f"  item [{number}]:", ""), ("class = ", '"IntervalTier"'), ("name = ", f'"{name}"')]
        rows += [("xmin = ", 0), ("xmax = ", end), ("intervals: size = ", len(intervals))]
        for index, (start, stop, text) in enumerate(intervals, 1):
            rows += [(f"    intervals [{index}]:", ""), ("xmin = ", start), ("xmax = ", stop)]
            rows.append(("text = ", '"' + text.replace('"', '""') + '"'))
    lines = [f"{value}" for _, value in rows if value != ""] if short else [f"{a}{b} " for a, b in rows]
    return "\n".join(['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *lines, ""])


def contents(data, jobs=1):
    """All that a trainer gets from the data, in a form that compares bit for bit."""
    corpus = read_corpus(data)
    frames = load_frames(corpus, detect_pipeline(corpus), jobs)
    return [(u.id, u.speaker, u.gender, u.words, matrix.shape, matrix.tobytes()) for u, matrix in frames]
