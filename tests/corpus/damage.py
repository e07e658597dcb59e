"""Reads damaged copies of sample files under a memory cap: python -m tests.corpus.damage FOLDER COPIES

Each copy must give an InputError of two or more lines, or sound values. Prints the count of each as JSON.
"""

import faulthandler
import gzip
import json
import logging
import random
import re
import resource
import sys
import warnings
from collections import Counter
from pathlib import Path

import kaldiio
import numpy as np
import soundfile

from kaldi_npb.corpus.convert import convert, make_features
from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.kaldi.archives import read_ark, read_int_vectors, write_int_vectors, write_matrices
from kaldi_npb.corpus.labels.read import read_labels
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.errors import InputError
from tests.corpus import samples

MEMORY_CAP = 2**31
SECONDS_FOR_A_COPY = 20
ODD_VALUES = [
    b"-1",
    b"0",
    b"1e308",
    b"99999999999",
    b"NaN",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b'""',
    b'"\\ud800"',
    b'"\\u0000"',
]
ODD_BYTES = [b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0\0\0", b"\xff\xff\xff\0", b"\n", b" ", b"]", b'"']


def damaged(content, rng):
    place = rng.randrange(min(len(content), rng.choice([64, len(content)])))  # headers get extra attention
    span = rng.randint(1, 16)
    values = list(re.finditer(rb'"[^"]*"|[\d.]+', content[:4000]))
    match rng.randrange(7):
        case 0:
            return content[:place]
        case 1:
            return content[:place] + content[place + span :]
        case 2:
            return content[: place + span] + content[place:]
        case 3:
            patch = rng.choice(ODD_BYTES)
        case 4 | 5 if values:
            value = rng.choice(values)
            return content[: value.start()] + rng.choice(ODD_VALUES) + content[value.end() :]
        case _:
            patch = bytes([content[place] ^ 1 << rng.randrange(8)])
    return content[:place] + patch + content[place + len(patch) :]


def check_frames(data):
    corpus = read_corpus(data, allow_commands=False)  # damage must never spell a command that runs
    pipeline = detect_pipeline(corpus)
    loaded = dict(load_frames(corpus, pipeline))
    assert {utterance.id for utterance in loaded} | set(corpus.skipped) >= {u.id for u in corpus.utterances}
    assert all(
        frames.shape[1] == pipeline.dimension and np.isfinite(frames).all() for frames in loaded.values()
    )


def check_floats(path):
    """What is read must be what the file now holds."""
    content = path.read_bytes()
    for _, matrix in list(read_ark(path)):
        assert matrix.tobytes() in content


def check_labels(path, corpus):
    for labels in read_labels(path, corpus).values():
        assert labels and all(label.name and 0 <= label.start <= label.end for label in labels)


def cases(folder):
    """Each sample file, and a function that reads it."""
    segmented, stored = samples.segmented_dir(folder / "segmented"), samples.features_dir(folder / "stored")
    corpus = read_corpus(segmented)
    make_features(corpus, folder / "mfcc")
    convert(read_corpus(stored), folder / "npy")
    names = {
        segmented: ["text", "wav.scp", "segments", "utt2spk", "tape.wav"],
        stored: ["feats.scp", "feats.ark"],
    }
    names[folder / "mfcc"] = ["cmvn.ark", "cmvn.scp", "frame_shift", "conf/mfcc.conf"]
    names[folder / "npy"] = ["features/ann-1.npy", "cuts.jsonl.gz"]
    for kind in ("flac", "nist"):
        samples.write_table(folder / kind / "wav.scp", {"a": "audio"})
        soundfile.write(folder / kind / "audio", samples.noise(0.1), samples.RATE, format=kind)
        names[folder / kind] = ["audio"]
    samples.write_manifest(folder / "pair/recordings.jsonl", [samples.recording(segmented / "tape.wav")])
    samples.write_manifest(folder / "pair/supervisions.json", samples.supervisions())
    samples.write_manifest(folder / "cuts/cuts.jsonl", [samples.cut(segmented / "tape.wav")])
    (folder / "plain").mkdir()
    (folder / "plain/cuts.jsonl").write_bytes(gzip.decompress((folder / "npy/cuts.jsonl.gz").read_bytes()))
    names[folder / "pair"] = ["recordings.jsonl", "supervisions.json"]
    names[folder / "cuts"] = names[folder / "plain"] = ["cuts.jsonl"]
    for data, files in names.items():
        yield from ((data / name, lambda _, data=data: check_frames(data)) for name in files)

    matrices = samples.stored_matrices()
    write_matrices(
        f"ark:{folder}/double.ark", ((key, matrix.astype("f8")) for key, matrix in matrices.items())
    )
    yield from ((path, check_floats) for path in (folder / "double.ark", stored / "feats.ark"))
    write_matrices(f"ark,t:{folder}/text.ark", matrices.items())
    write_matrices(f"ark:{folder}/ark.gz", matrices.items())
    for method in (2, 3, 5):
        kaldiio.save_ark(f"{folder}/{method}.ark", matrices, compression_method=method)
    for name in ("text.ark", "ark.gz", "2.ark", "3.ark", "5.ark"):
        yield folder / name, lambda path: list(read_ark(path))
    write_int_vectors(folder / "ali", ((key, np.arange(9)) for key in matrices))
    (folder / "ali.txt").write_text("a 1 2 3\nb 4 5\n")
    yield from ((folder / name, lambda path: list(read_int_vectors(path))) for name in ("ali", "ali.txt"))

    tiers = {"phones": [(0, 0.2, "a"), (0.2, 0.5, ""), (0.5, 1, "b")]}
    aligned = samples.supervisions()[0] | {"alignment": {"phone": [["a", 0.1, 0.1], ["b", 0.2, 0.2]]}}
    labels = {
        "tape.TextGrid": samples.textgrid(tiers),
        "tape.textgrid": samples.textgrid(tiers, short=True),
        "a.ctm": "ann-1 1 0.0 0.1 a\nann-1 1 0.1 0.2 b\ntape 1 0.5 0.1 c\n",
        "tape.phn": "0 3200 a\n3200 16000 b\n",
        "aligned.jsonl": json.dumps(aligned),
    }
    for name, text in labels.items():
        (folder / name).write_text(text)
        yield folder / name, lambda path: check_labels(path, corpus)


def main(folder, copies):
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    outcomes = Counter()
    for number, (path, read) in enumerate(cases(folder)):
        original, rng = path.read_bytes(), random.Random(number)
        read(path)
        for _ in range(copies):
            path.write_bytes(damaged(original, rng))
            faulthandler.dump_traceback_later(SECONDS_FOR_A_COPY, exit=True)
            try:
                read(path)
                outcomes["read"] += 1
            except InputError as error:
                assert "\n" in str(error), error
                outcomes["refused"] += 1
            except Exception as error:
                error.add_note(f"The damaged file is {path}")
                raise
        path.write_bytes(original)
    faulthandler.cancel_dump_traceback_later()
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
