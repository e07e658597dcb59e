"""Each recipe on a small made-up corpus, in the layout and formats of the real one."""

import os
import re
import runpy
import subprocess
import sys
import wave
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kaldi_npb.corpus.read import read_corpus
from tests import speech
from tests.speech import read_table

EGS = Path(__file__).parents[2] / "egs"
# Two of TIMIT's labels for each phone of ours, which training or else scoring folds together.
TIMIT_LABELS = {
    "SIL": ("h#", "pau"),
    "a": ("aa", "ao"),
    "i": ("ih", "ix"),
    "k": ("kcl", "tcl"),
    "s": ("sh", "zh"),
    "t": ("m", "em"),
}


def prepare(name, corpus, out):
    return subprocess.run(
        [sys.executable, EGS / name / "prepare.py", corpus, out], capture_output=True, text=True
    )


def errors_of(name, corpus, work):
    """The percentages that run.sh prints."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [EGS / name / "run.sh", "--work", work, "--nj", "1", "--methods", "baum-welch", corpus]
    job = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert job.returncode == 0, job.stderr
    lines = [line for line in job.stdout.splitlines() if not line.startswith("#")]
    return [float(re.fullmatch(r"%WER (\S+) \[.*\] baum-welch.*", line)[1]) for line in lines]


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_sound(path, spoken, kind="WAV"):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, speech.sound_of(spoken, 16000), 16000, format=kind)


def write_timit(folder):
    """Each speaker has an SA sentence, and each utterance a glottal stop after its first silence."""
    rng = np.random.default_rng(0)
    speakers = "TRAIN/DR1/FCJF0 TRAIN/DR2/MARC0 TRAIN/DR2/MBJV0 TEST/DR1/FAKS0 TEST/DR1/MDAB0 TEST/DR2/MABW0"
    for speaker in speakers.split():
        for name in ("SA1", "SI648", "SI1027", "SX37", "SX127", "SX217"):
            said, stem = speech.say(rng.permutation(list(speech.LEXICON)), rng), folder / speaker / name
            write_sound(stem.with_suffix(".WAV"), said, "NIST")
            labels = [rng.choice(TIMIT_LABELS[phone]) for phone in said.phones]
            samples = np.insert(160 * said.bounds, 1, 160 * said.bounds[1] - 200)
            rows = zip(pairwise(samples), [labels[0], "q", *labels[1:]], strict=True)
            write(stem.with_suffix(".PHN"), (f"{start} {end} {label}" for (start, end), label in rows))
    return folder


def test_timit_is_classified_and_recognised_on_its_core_test_set(tmp_path):
    classification, recognition = errors_of("timit", write_timit(tmp_path / "TIMIT"), tmp_path)
    assert classification < 3
    assert recognition < 5
    # Labels that only scoring folds are dealt at random, so without that folding many must be wrong.
    assert speech.error_of((tmp_path / "exp/baum-welch-segments/test/wer").read_text()) > 10
    texts = {part: read_table(tmp_path / "data" / part / "text") for part in ("train", "dev", "test")}
    assert [len(text) for text in texts.values()] == [15, 5, 5]
    assert {name[:7] for name in texts["test"]} == {"mdab0-s"}
    phones = {phone for words in texts["train"].values() for phone in words}
    assert phones == {"sil", "aa", "ao", "ih", "ix", "cl", "sh", "zh", "m"}


def test_timits_sphere_files_become_wav_that_kaldi_can_read(tmp_path):
    assert not prepare("timit", write_timit(tmp_path / "TIMIT"), tmp_path / "data").stderr
    sphere = (tmp_path / "TIMIT/TEST/DR1/MDAB0/SX37.WAV").read_bytes()
    with wave.open(read_table(tmp_path / "data/test/wav.scp")["mdab0-sx37"][0]) as copy:
        assert (copy.getframerate(), copy.getsampwidth()) == (16000, 2)
        assert copy.readframes(copy.getnframes()) == sphere[1024:]


def test_timits_61_labels_fold_to_48_and_then_39():
    tables = runpy.run_path(str(EGS / "timit/phones.py"))
    stops, fricatives = "b d g p t k dx q bcl dcl gcl pcl tcl kcl", "jh ch s sh z zh f th v dh"
    sonorants, pauses = "m n ng em en eng nx l r w y hh hv el", "pau epi h#"
    vowels = "iy ih eh ey ae aa aw ay ah ao oy ow uh uw ux er ax ix axr ax-h"
    labels = set(" ".join([stops, fricatives, sonorants, pauses, vowels]).split())
    trained = {tables["TO_48"].get(label, label) for label in labels - {"q"}}
    scored = {tables["TO_39"].get(phone, phone) for phone in trained}
    assert (len(labels), len(trained), len(scored)) == (61, 48, 39)


def test_speechocean_gets_phones_without_stress_and_every_fourth_test_speaker(tmp_path):
    corpus, words = tmp_path / "corpus", []
    for part, speakers in (("train", range(1, 3)), ("test", range(3, 9))):
        ids = {f"0{speaker:04d}0011": f"{speaker:04d}" for speaker in speakers}
        audio = {name: f"WAVE/SPEAKER{speaker}/{name}.WAV" for name, speaker in ids.items()}
        for table, rows in (("wav.scp", audio), ("utt2spk", ids), ("text", dict.fromkeys(ids, "WE A"))):
            write(corpus / part / table, map("\t".join, rows.items()))
        for name, path in audio.items():
            write(corpus / path, [])
            words += [f"{name}.10\tAH0_S", f"{name}.2\tW_B IY1_E"]
    write(corpus / "resource/text-phone", words)
    assert not prepare("speechocean762", corpus, tmp_path / "data").stderr
    expected = dict.fromkeys(["0003-000030011", "0007-000070011"], ("W", "IY", "AH"))
    assert read_table(tmp_path / "data/dev/text") == expected
    assert all(Path(each.audio.name).exists() for each in read_corpus(tmp_path / "data/train").utterances)


def test_the_bigram_is_the_one_of_the_kaldi_baselines(shared, tmp_path):
    folder = shared / "corpora/speechocean762"
    runpy.run_path(str(EGS / "common.py"))["write_bigram"](
        tmp_path / "lm", read_table(folder / "train/text").values()
    )
    found = (tmp_path / "lm").read_text().replace("-99.000000", "-99")
    assert sorted(found.splitlines()) == sorted((folder / "lm.arpa").read_text().splitlines())


def test_an4_gets_the_lexicon_and_word_loop_of_the_kaldi_baselines(shared, tmp_path):
    assert not prepare("an4", shared / "corpora/an4", tmp_path).stderr
    for name in ("dict/lexicon.txt", "dict/nonsilence_phones.txt", "lm.arpa"):
        assert (tmp_path / name).read_text() == (shared / "kaldi/data" / name).read_text()
    assert [len(read_table(tmp_path / part / "text")) for part in ("train", "test")] == [948, 130]
    assert sum(map(len, read_table(tmp_path / "test/text").values())) == 773


def test_fsdd_splits_by_take_and_by_speaker(tmp_path):
    for name in ("7_theo_4", "7_theo_5", "0_lucas_0", "0_lucas_40"):
        write(tmp_path / f"recordings/{name}.wav", [])
    assert not prepare("fsdd", tmp_path, tmp_path / "data").stderr
    assert read_table(tmp_path / "data/official/test/text") == {
        "lucas-0-0": ("zero",),
        "theo-7-4": ("seven",),
    }
    assert set(read_table(tmp_path / "data/official/train/text")) == {"lucas-0-40", "theo-7-5"}
    assert set(read_table(tmp_path / "data/held_out/theo/train/text")) == {"lucas-0-0", "lucas-0-40"}


@pytest.mark.parametrize("name", ["an4", "fsdd", "speechocean762", "timit"])
def test_a_wrong_folder_is_explained(name, tmp_path):
    job = prepare(name, tmp_path, tmp_path / "data")
    assert job.returncode == 1
    assert job.stderr.startswith(f"Error: {tmp_path}")
    assert "as it was released" in job.stderr
