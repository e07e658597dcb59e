import pickle
import subprocess
import sys
import unicodedata

import numpy as np
import pytest

from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.utterances import report_skipped
from kaldi_npb.corpus.validate import data_problems
from kaldi_npb.errors import InputError
from tests.corpus import samples
from tests.corpus.samples import contents, write_table

SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: text.replace("\n", "  \n\n").encode(),
    "unended": lambda text: text.rstrip().encode(),
    "unsorted": lambda text: "\n".join(text.splitlines()[::-1]).encode(),
    "wide spaces": lambda text: text.replace(" ", "\u00a0\u3000").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def append(path, line):
    path.write_text(path.read_text() + line + "\n")


def test_an_utterance_has_what_the_tables_say(segmented_dir):
    utterance = read_corpus(segmented_dir).utterances[1]
    assert (utterance.id, utterance.speaker, utterance.gender, utterance.words) == (
        "ann-2",
        "ann",
        "f",
        ("TWO",),
    )
    assert (utterance.recording, utterance.offset, utterance.duration) == ("tape", 0.45, 0.25)
    assert utterance.origin == f"{segmented_dir}/text:2"
    assert {pickle.loads(pickle.dumps(utterance))} == {utterance}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ordinary_tables_give_the_same_as_clean_ones(segmented_dir, saving):
    clean = contents(segmented_dir)
    for name in ("text", "wav.scp", "utt2spk", "segments", "spk2gender"):
        (segmented_dir / name).write_bytes(SAVINGS[saving]((segmented_dir / name).read_text()))
    assert contents(segmented_dir) == clean


def test_utterances_sort_by_their_bytes(tmp_path):
    write_table(tmp_path / "wav.scp", dict.fromkeys(["é", "a", "a_1", "a-2", "B"], "x.wav"))
    assert [utterance.id for utterance in read_corpus(tmp_path).utterances] == ["B", "a", "a-2", "a_1", "é"]


def test_speakers_come_from_spk2utt_or_are_the_utterances(audio_dir, notes):
    (audio_dir / "utt2spk").unlink()
    assert [utterance.speaker for utterance in read_corpus(audio_dir).utterances] == list(samples.WORDS)
    assert "its own speaker" in notes.text
    write_table(audio_dir / "spk2utt", {"x": "ann-1 bob-1", "y": "ann-2"})
    assert [utterance.speaker for utterance in read_corpus(audio_dir).utterances] == ["x", "y", "x"]


def test_an_empty_transcript_differs_from_none(audio_dir):
    write_table(audio_dir / "text", {"ann-1": "", "ann-2": "TWO"})
    assert [utterance.words for utterance in read_corpus(audio_dir).utterances] == [(), ("TWO",), None]


def test_utterances_without_audio_are_skipped_counted_and_listed(audio_dir, notes):
    append(audio_dir / "text", "cy-1 FIVE")
    (audio_dir / "ann-2.wav").unlink()
    corpus = read_corpus(audio_dir)
    assert [utterance.id for utterance, _ in load_frames(corpus, detect_pipeline(corpus))] == [
        "ann-1",
        "bob-1",
    ]
    report_skipped(corpus.skipped, corpus.total, corpus.path)
    assert (
        "skipped 2 of 4" in notes.text and "not in wav.scp (1): cy-1" in notes.text and "ann-2" in notes.text
    )
    with pytest.raises(InputError, match="most of them"):
        report_skipped(corpus.skipped, 3, corpus.path)


@pytest.mark.parametrize("name", ["text", "segments", "utt2spk"])
def test_the_same_id_twice_names_both_lines(segmented_dir, name):
    append(segmented_dir / name, (segmented_dir / name).read_text().splitlines()[1])
    with pytest.raises(InputError, match=f"{name}:4: .* line 2"):
        read_corpus(segmented_dir)


def test_paths_count_from_the_working_directory_before_the_table(audio_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ann-1.wav").touch()
    first, second, _ = (utterance.audio.name for utterance in read_corpus(audio_dir).utterances)
    assert (first, second) == (str(tmp_path / "ann-1.wav"), str(audio_dir / "ann-2.wav"))


def test_commands_can_be_turned_off(features_dir, tmp_path):
    write_table(features_dir / "wav.scp", {"ann-1": f"touch {tmp_path}/ran |"})
    assert data_problems(features_dir, allow_commands=False) == []  # the stored features need no command
    (features_dir / "feats.scp").unlink()
    with pytest.raises(InputError, match=r"wav.scp:1: .*turned off"):
        read_corpus(features_dir, allow_commands=False)
    write_table(features_dir / "feats.scp", {"ann-1": f"touch {tmp_path}/ran |[0:1]"})
    with pytest.raises(InputError, match=r"feats.scp:1: .*turned off"):
        read_corpus(features_dir, allow_commands=False)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["missing", ".", "notes.txt"])
def test_a_path_that_is_not_data_says_what_to_give(tmp_path, name):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(InputError, match="Give a folder of audio, a Kaldi data directory"):
        read_corpus(tmp_path / name)


def test_validation_reports_all_problems_at_once(tmp_path):
    matrices = samples.stored_matrices() | {"ann-2": np.full((5, 4), np.nan), "cy-1": np.ones((5, 7))}
    folder = samples.features_dir(tmp_path, matrices | {"cy-2": np.ones((5, 4))})
    append(folder / "text", "ann-1 AGAIN\nann-2 AGAIN\ndee-1 UNHEARD")
    append(folder / "utt2spk", "cy-1 two speakers")
    append(folder / "feats.scp", "cy-3 feats.ark:3")
    append(folder / "spk2gender", "cy x")
    write_table(folder / "spk2utt", {"ann": "ann-1 bob-1"})
    write_table(folder / "cmvn.scp", {"ann": "feats.ark:6"})
    problems = data_problems(folder)
    expected = ["text:4", "text:5", "utt2spk:4", "spk2gender:3", "disagrees", "NaN", "cy-3: no Kaldi matrix"]
    expected += ["except those of cy-1", "not statistics", "not in feats.scp (1): dee-1", "cy-2 has no words"]
    assert [sum(text in problem for problem in problems) for text in expected] == [1] * len(expected)


def test_validation_passes_sound_data_and_lists_each_bad_cut(segmented_dir, tmp_path):
    cut = samples.cut(segmented_dir / "tape.wav")
    path = samples.write_manifest(tmp_path / "cuts.jsonl", [cut])
    assert data_problems(segmented_dir) == data_problems(path) == []
    append(path, '{"type": \n{"type": "MonoCut"}')
    assert [problem.split(": ")[0] for problem in data_problems(path)] == [f"{path}:2", f"{path}:3"]


def test_plain_cuts_are_read_without_importing_lhotse(segmented_dir, tmp_path, pytestconfig):
    path = samples.write_manifest(tmp_path / "cuts.jsonl", [samples.cut(segmented_dir / "tape.wav")])
    code = "import sys; from tests.corpus.samples import contents;"
    code += f"print(len(contents({str(path)!r})), 'torch' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=pytestconfig.rootpath)
    assert result.stdout.split() == [b"3", b"False"]
