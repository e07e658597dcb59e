"""Folders of recordings: which files pair, who speaks, and what they say when."""

import os
import unicodedata

import numpy as np
import pympi
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.features import detect_pipeline
from kaldi_npb.corpus.folder.turns import read_transcript
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.validate import data_problems
from kaldi_npb.errors import InputError
from tests.corpus.samples import textgrid

NOISE = np.random.default_rng(0).normal(0, 0.1, 32000)
TALK = {"Zoë": [(0.5, 1.5, 'say "é"'), (1.5, 2, ""), (2, 3, "again")], "Bob": [(1, 2.5, "ʃ no")]}
TURNS = [('say "é"', "Zoë", 0.5, 1.5), ("again", "Zoë", 2, 3), ("ʃ no", "Bob", 1, 2.5)]


def make(folder, *names):
    """Each transcript's one word is its own path."""
    for name in names:
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.lower().endswith((".wav", ".flac")):
            with open(path, "wb") as file:
                soundfile.write(file, NOISE, 8000, format=path.suffix[1:])
        else:
            path.write_text(name, "utf-8", "replace")
    return folder


def pairs(corpus):
    return {str(corpus.tree.audio[u.recording]): u.words and " ".join(u.words) for u in corpus.utterances}


def turns(path, text=None, encoding="utf-8"):
    if text is not None:
        path.write_text(text, encoding, newline="")
    return read_transcript(path, path.with_suffix(".wav")).turns


@pytest.mark.parametrize(
    "expected",
    [
        {"a/1.wav": "a/1.lab", "b/1.WAV": "b/1.TXT", "b/c/1.2.flac": "b/c/1.2.txt"},
        {"Take 1.wav": "take 1.txt", "2.wav": "2.wav.txt", unicodedata.normalize("NFD", "é.wav"): "é.txt"},
        {"wav/a/1.wav": "txt/a/1.txt", "wav/b/1.wav": "txt/b/1.txt"},
        {"audio/a/1.wav": "texts/1.txt", "audio/b/2.wav": "texts/2.txt"},
        {"a b.wav": "a b.txt", "a_b.wav": "a_b.txt", "-$(x)'.wav": "-$(x)'.txt"},
    ],
)
def test_each_recording_finds_its_transcript(tmp_path, expected):
    corpus = read_corpus(make(tmp_path, *expected, *expected.values()))
    assert pairs(corpus) == expected
    assert len({each.id for each in corpus.utterances}) == len(expected) and not corpus.tree.unpaired


def test_a_file_name_need_not_be_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9")
    (utterance,) = read_corpus(make(tmp_path, f"{name}.wav", f"{name}.txt")).utterances
    assert (utterance.id, utterance.words) == ("caf\\xe9", ("caf?.txt",))


@pytest.mark.parametrize(("sound", "text"), [("", ""), ("wav/", "txt/")])
def test_a_recording_never_takes_another_speakers_transcript(tmp_path, sound, text, notes):
    sounds, texts = ["ann/1.wav", "ann/2.wav", "bob/3.wav"], ["ann/1.txt", "bob/2.txt", "bob/3.txt"]
    make(tmp_path, *(sound + name for name in sounds), *(text + name for name in texts))
    assert pairs(read_corpus(tmp_path))[f"{sound}ann/2.wav"] is None
    assert f"audio without a transcript (1): {sound}ann/2.wav" in notes.text
    assert f"transcript without audio (1): {text}bob/2.txt" in notes.text


def test_copies_are_listed_and_hidden_files_and_results_are_not(tmp_path):
    make(tmp_path, "1.wav", "1.flac", "1.lab", "1.TextGrid", "._1.wav", "__MACOSX/1.wav")
    make(tmp_path, "out/review.html", "out/1.TextGrid")
    (tmp_path / "loop").symlink_to(tmp_path)
    corpus = read_corpus(tmp_path)
    assert pairs(corpus) == {"1.wav": "1.lab"}
    assert sorted(map(str, corpus.tree.unpaired)) == ["1.TextGrid", "1.flac"]


def test_one_recording_may_be_the_data(tmp_path):
    assert pairs(read_corpus(make(tmp_path, "1.wav", "1.txt", "2.wav", "2.txt") / "2.wav")) == {
        "2.wav": "2.txt"
    }


def test_subfolders_and_tiers_are_the_speakers(tmp_path):
    make(tmp_path, "ann/wav/1.wav", "ann/2.wav", "3.wav", "4.wav", "5.wav")
    for name, tiers in {"ann/2": ["Speaker 1"], "4": ["Zoë", "A"], "5": ["Zoë", "A"]}.items():
        grid = textgrid({tier: [(0, 1, "hi")] for tier in tiers})
        (tmp_path / f"{name}.TextGrid").write_text(grid, "utf-8")
    speakers = {name: {u.recording for u in own} for name, own in read_corpus(tmp_path).by_speaker().items()}
    assert speakers == {"ann": {"1", "2"}, "3": {"3"}, "Zoë": {"4", "5"}, "4-A": {"4"}, "5-A": {"5"}}


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_textgrid_reads_the_same_however_it_is_saved(tmp_path, short, encoding):
    text = unicodedata.normalize("NFD", textgrid(TALK, short)).replace("\n", "\r\n")
    assert turns(tmp_path / "a.TextGrid", text, encoding) == TURNS


def test_only_each_speakers_speech_is_read_among_the_tiers(tmp_path):
    names = ["Ann - words", "Ann - phones", "Ann - utterances", "translation", "notes@Ann"]
    grid = textgrid({name: [(1, 2, name)] for name in names})
    assert turns(tmp_path / "a.TextGrid", grid) == [("Ann - utterances", "Ann", 1, 2)]


def test_a_tier_of_words_is_joined_into_turns_with_room_to_move(tmp_path):
    grid = textgrid({"words": [(0.1, 0.5, "a"), (0.5, 0.6, "sil"), (0.6, 1, "b"), (3, 3.5, "c")]})
    assert turns(tmp_path / "a.TextGrid", grid) == [("a b", "", 0, 1.25), ("c", "", 2.75, 3.75)]


def test_two_tiers_of_one_name_are_both_read(tmp_path):
    grid = textgrid(TALK).replace("Bob", "Zoë")
    assert turns(tmp_path / "a.TextGrid", grid) == [*TURNS[:2], ("ʃ no", "Zoë 2", 1, 2.5)]


@given(st.lists(st.tuples(st.integers(1, 9999), st.text('aé<&"ʃ猫', min_size=2)), min_size=1, max_size=5))
def test_elan_annotations_keep_their_text_and_times_on_the_medias_clock(tmp_path_factory, steps):
    path, document, expected, start = tmp_path_factory.mktemp("elan") / "a.eaf", pympi.Eaf(), [], 0
    document.add_linked_file("file:///a.wav", time_origin=250)
    document.add_tier("first", part="Ann")
    for length, text in steps:
        document.add_annotation("first", start, start + length, text)
        expected.append((text, "Ann", (start + 250) / 1000, (start + length + 250) / 1000))
        start += length
    document.to_file(str(path))
    assert turns(path) == expected


@pytest.mark.parametrize(("top", "number"), [("ref@A", "001"), ("segments@A", "")])
def test_elans_text_tier_is_read_under_a_tier_that_only_segments(tmp_path, top, number):
    document = pympi.Eaf()
    document.add_linguistic_type("child", "Symbolic_Association", False)
    document.add_tier(top)
    document.add_annotation(top, 500, 1500, number)
    for tier, text in {"tx@A": "said", "ft@A": "translated"}.items():
        document.add_tier(tier, "child", top)
        document.add_ref_annotation(tier, top, 1000, text)
    document.to_file(str(tmp_path / "a.eaf"))
    assert turns(tmp_path / "a.eaf") == [("said", "A", 0.5, 1.5)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("one\r\n\r\ntwo", "one two"),
        ("0 46797 one two", "one two"),
        ("0 10000 sil\n10000 30000 one\n30000 50000 two", "one two"),
        ("Ann: one\nSpeaker 2: two", "one two"),
        ("Look: one two", "Look: one two"),
        ("10 2000 one", "10 2000 one"),
    ],
)
def test_plain_text_loses_only_times_and_speakers_names(tmp_path, text, words):
    assert turns(tmp_path / "a.txt", text) == [(words, "", 0, None)]


def test_audacitys_labels_are_turns(tmp_path):
    text = "0.500000\t1.250000\tone two\n\\\t100.0\t900.0\n2,000000\t3,500000\tthree\n"
    assert turns(tmp_path / "a.txt", text) == [("one two", "", 0.5, 1.25), ("three", "", 2, 3.5)]
    with pytest.raises(InputError, match=r"a\.txt:4: lacks the times"):
        turns(tmp_path / "a.txt", text + "four")


def test_validation_names_every_bad_file(tmp_path):
    make(tmp_path, "1.wav", "1.eaf", "2.wav", "2.TextGrid", "3.wav", "4.mp3", "4.txt", "5.wav", "5.txt")
    (tmp_path / "3.lab").write_text("café", "latin-1")
    problems = data_problems(tmp_path)
    causes = [
        "1.eaf: is not a whole ELAN",
        "2.TextGrid:1: this is not",
        "3.lab:1: byte 0xE9",
        "4.mp3, utterance",
    ]
    assert len(problems) == 4 and all(cause in text for cause, text in zip(causes, problems, strict=True))


def test_each_speaker_is_heard_on_their_own_channel(tmp_path):
    loudness = np.repeat([[1, 0.1], [0.1, 1]], 16000, axis=0)
    soundfile.write(tmp_path / "call.wav", NOISE[:, None] * loudness, 8000)
    (tmp_path / "call.TextGrid").write_text(textgrid({"Ann": [(0, 2, "hi")], "Bob": [(2, 4, "hi")]}))
    assert {each.speaker: each.channel for each in read_corpus(tmp_path).utterances} == {"Ann": 0, "Bob": 1}


@pytest.mark.parametrize(
    ("rates", "chosen"), [((8000, 8000, 44100), 8000), ((8000, 8000, 22050, 44100, 48000), 16000)]
)
def test_a_folder_is_heard_at_its_commonest_rate_up_to_16_khz(tmp_path, rates, chosen):
    for number, rate in enumerate(rates):
        soundfile.write(tmp_path / f"{number}.wav", NOISE, rate)
    assert detect_pipeline(read_corpus(tmp_path)).sample_rate == chosen
