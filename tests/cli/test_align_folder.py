"""From a folder of recordings to TextGrids, on chords whose true times are known."""

import csv
import json
import os
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.labels.files import Label, read_textgrid
from kaldi_npb.corpus.labels.write import write_textgrid
from tests import speech
from tests.corpus.samples import textgrid

# No word starts with the phone that ends the one before, where no boundary could be heard.
TRUTH = {
    f"take{number}": speech.say(words.split(), np.random.default_rng(number), f"s{number % 2}")
    for number, words in enumerate(["ASK TASK SEE KIT", "TEA KIT SEE", "KIT ASK TEA"])
}
SAID = TRUTH["take0"]
CLOSE = 0.035  # seconds; a frame's window spans 25 ms


def true_times(spoken, shift=0.0):
    """(words, 2)"""
    phones = np.flatnonzero(np.array(spoken.phones) != "SIL")
    ends = np.cumsum([len(speech.LEXICON[word].split()) for word in spoken.words])
    edges = np.column_stack([phones[np.r_[0, ends[:-1]]], phones[ends - 1] + 1])
    return pytest.approx(spoken.bounds[edges] / 100 + shift, abs=CLOSE)


def times_of(labels):
    return np.array([label[1:] for label in labels])


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def in_praat(path):
    """The length, and each tier's labels, as Praat itself reads them."""
    parselmouth = pytest.importorskip("parselmouth")
    call, grid, tiers = parselmouth.praat.call, parselmouth.read(str(path)), {}
    queries = ("Get label of interval", "Get start time of interval", "Get end time of interval")
    for tier in range(1, call(grid, "Get number of tiers") + 1):
        places = range(1, call(grid, "Get number of intervals", tier) + 1)
        labels = [Label(*(call(grid, query, tier, place) for query in queries)) for place in places]
        assert [0, *(label.end for label in labels)] == [*(label.start for label in labels), grid.xmax]
        tiers[call(grid, "Get tier name", tier)] = [label for label in labels if label.name]
    return grid.xmax, tiers


def recording(folder, text, name="a", rate=speech.RATE):
    folder.mkdir(exist_ok=True)
    with open(folder / f"{name}.wav", "wb") as file:
        soundfile.write(file, speech.sound_of(SAID, rate), rate, format="WAV")
    (folder / f"{name}.txt").write_text(text, "utf-8")
    return folder


@pytest.fixture
def align(run, folder_model, tmp_path):
    """Aligns to `tmp_path / "out"`, and returns the rows of words.csv."""

    def words(data, *flags):
        run("align", folder_model, data, tmp_path / "out", "--nj", 1, *flags)
        return rows_of(tmp_path / "out/words.csv")

    return words


def test_textgrids_lie_in_a_tree_like_the_audio_and_have_the_true_times_in_praat(align, tmp_path):
    align(speech.write_folder(tmp_path / "in", TRUTH))
    for name, spoken in TRUTH.items():
        length, tiers = in_praat(tmp_path / "out" / spoken.speaker / f"{name}.TextGrid")
        assert length == spoken.bounds[-1] / 100
        assert list(tiers) == ["words", "phones", "utterances", "review"]
        assert [label.name for label in tiers["words"]] == " ".join(spoken.words).capitalize().split()
        assert [label.name for label in tiers["phones"]] == [each for each in spoken.phones if each != "SIL"]
        assert times_of(tiers["words"]) == true_times(spoken)


def test_csv_json_and_ctm_say_what_the_textgrid_says(align, tmp_path):
    words, out = align(recording(tmp_path / "in", "Ask, task-see kit?", rate=48000)), tmp_path / "out"
    tiers, (record,) = read_textgrid(out / "a.TextGrid"), json.loads((out / "alignment.json").read_text())
    nested = record["utterances"][0]["words"]

    def labels(rows, key):
        return [(row[key], float(row["start"]), float(row["end"])) for row in rows]

    assert times_of(tiers["words"]) == true_times(SAID)
    assert labels(words, "word") == labels(nested, "word") == tiers["words"]
    phones = [phone for word in nested for phone in word["phones"]]
    assert labels(rows_of(out / "phones.csv"), "phone") == labels(phones, "phone") == tiers["phones"]
    ctm = [line.split() for line in (out / "words.ctm").read_text().splitlines()]
    assert [row[4] for row in ctm] == ["Ask", "task", "see", "kit"]
    assert np.array([row[2:4] for row in ctm], float).cumsum(1) == pytest.approx(
        times_of(tiers["words"]), abs=1e-3
    )


def test_each_speaker_gets_tiers_and_the_result_aligns_again(align, tmp_path):
    spoken, folder = list(TRUTH.values()), tmp_path / "in"
    folder.mkdir()
    soundfile.write(folder / "talk.flac", np.concatenate(list(map(speech.sound_of, spoken))), speech.RATE)
    starts = np.r_[0, np.cumsum([each.bounds[-1] for each in spoken])] / 100
    turns = [(*span, " ".join(each.words)) for span, each in zip(pairwise(starts), spoken, strict=True)]
    (folder / "talk.TextGrid").write_text(textgrid({"Zoë": turns[::2], "Bob": turns[1:2]}), "utf-16")
    first = align(folder)
    tiers = in_praat(tmp_path / "out/talk.TextGrid")[1]
    assert list(tiers)[:4] == ["Zoë - words", "Zoë - phones", "Bob - words", "Bob - phones"]
    assert times_of(tiers["Bob - words"]) == true_times(spoken[1], starts[1])
    assert times_of(tiers["Zoë - words"][len(spoken[0].words) :]) == true_times(spoken[2], starts[2])
    (tmp_path / "out/talk.TextGrid").replace(folder / "talk.TextGrid")
    assert align(folder) == first


def test_odd_names_stay_names_and_files_without_a_partner_are_listed(align, tmp_path):
    names = ["=1+1", "-a b.c'$(x)<i>", "x" * 240, os.fsdecode(b"caf\xe9")]
    for name in [*names, "alone", "blank"]:
        folder = recording(tmp_path / "in", "…" if name == "blank" else "ask task see kit", name)
    (folder / "alone.txt").rename(folder / "lost.txt")
    assert "'=1+1.wav" in {row["file"] for row in align(folder)}
    assert all(len(read_textgrid(tmp_path / f"out/{name}.TextGrid")["words"]) == 4 for name in names)
    listed = {(row["file"], row["kind"]) for row in rows_of(tmp_path / "out/review.csv")}
    assert listed == {("alone.wav", "no partner"), ("lost.txt", "no partner"), ("blank.wav", "skipped")}


def test_results_never_replace_the_users_textgrids(run, folder_model, tmp_path):
    recording(tmp_path, "kit")
    (tmp_path / "a.TextGrid").write_text("mine")
    assert "would replace it" in run("align", folder_model, tmp_path, tmp_path, fails=True).output
    assert (tmp_path / "a.TextGrid").read_text() == "mine"


@pytest.mark.parametrize(
    ("word", "source", "mark"),
    [("Tassk", "guessed", ""), ("1984", "any speech", ""), ("Kitkitkit", "any speech", "doubtful")],
)
def test_a_word_that_the_lexicon_lacks_gets_its_times(align, tmp_path, word, source, mark):
    rows = align(recording(tmp_path / "in", f"ask {word} see kit"))
    assert (rows[1]["word"], rows[1]["pronunciation"], rows[1]["mark"]) == (word, source, mark)
    assert np.array([(row["start"], row["end"]) for row in rows], float) == true_times(SAID)
    assert list(speech.read_table(tmp_path / "out/guessed_lexicon.txt")) == [word.upper()]


def test_corrected_guesses_are_used_and_never_lost(align, tmp_path):
    folder, guesses = recording(tmp_path / "in", "ask 1984 see 2"), tmp_path / "out/guessed_lexicon.txt"
    align(folder)
    guesses.write_text("1984 t a s k\n")
    assert [row["pronunciation"] for row in align(folder, "--lang", guesses)][1::2] == [
        "lexicon",
        "any speech",
    ]
    assert [row["phone"] for row in rows_of(tmp_path / "out/phones.csv") if row["word"] == "1984"] == [
        *"task"
    ]
    corrected = guesses.read_text()
    assert corrected == "1984 t a s k\n2\tspn\n"
    align(folder)
    assert guesses.with_name("guessed_lexicon.txt.1").read_text() == corrected


def test_decoding_takes_other_words_but_no_other_phones(run, folder_model, tmp_path):
    folder, lexicon = recording(tmp_path / "in", "Ask chore, sea; kit."), tmp_path / "other.dic"
    lexicon.write_text("kit k i t\nchore t a s k\nsea s i\nask a s k\n")
    output = run("decode", folder_model, folder, tmp_path / "out", "--lang", lexicon).output
    assert (tmp_path / "out/text").read_text() == "a ask chore sea kit\n" and speech.error_of(output) == 0
    lexicon.write_text("kit k i t\nzoo z u\n")
    for command in ("align", "decode"):
        output = run(command, folder_model, folder, tmp_path / "out", "--lang", lexicon, fails=True).output
        assert 'other.dic:2: "zoo" has the phone "z"' in output


@pytest.mark.parametrize("lang", ["letters", "lexicon", "lang"])
def test_training_needs_no_whole_lexicon(run, folder_model, tmp_path, lang):
    folder = speech.write_folder(tmp_path / "in", speech.draw(16, speakers=1))
    recording(folder / "s0", "ask 1984 see kit")
    (folder / "stray.wav").write_text("damaged, but it has no transcript")
    speech.write_table(tmp_path / "words.dic", {k: v for k, v in speech.LEXICON.items() if k != "ASK"})
    source = {"lexicon": tmp_path / "words.dic", "lang": folder_model / "lang"}.get(lang, lang)
    run(
        "train",
        folder,
        tmp_path / "exp",
        "--lang",
        source,
        "--method",
        "baum-welch",
        "--gaussians",
        2,
        "--nj",
        1,
    )
    run("align", tmp_path / "exp", folder, tmp_path / "out", "--nj", 1)
    assert times_of(read_textgrid(tmp_path / "out/s0/a.TextGrid")["words"]) == true_times(SAID)


def test_a_kaldi_directory_keeps_its_tokens_if_the_lang_has_an_oov_word(run, spoken, baseline, tmp_path):
    data = speech.write_speech(tmp_path / "data", {"a": SAID}).data
    speech.write_table(data / "text", {"a": "ask TASK-SEE [cough]"})
    run("train", spoken.data, tmp_path / "exp", *baseline, "--oov", "KIT")
    run("align", tmp_path / "exp", data, tmp_path / "out")
    assert [row["word"] for row in rows_of(tmp_path / "out/words.csv")] == ["ask", "TASK-SEE", "[cough]"]


def test_a_kaldi_directorys_ctm_keeps_a_word_that_is_not_said_with_no_length(run, trained, tmp_path):
    data = speech.write_speech(tmp_path / "data", {"a": SAID._replace(words=(*SAID.words, "TASK"))}).data
    run("align", trained, data, tmp_path / "out")
    rows = [line.split() for line in (tmp_path / "out/words.ctm").read_text().splitlines()]
    assert [(row[4], float(row[3]) > 0) for row in rows] == [
        *((word, True) for word in SAID.words),
        ("TASK", False),
    ]


names = st.text('a"!=[1]\\<ʃ猫😀 ', min_size=1).map(str.strip).filter(bool)


@given(names, st.lists(st.tuples(st.integers(0, 2), st.integers(1, 10**9), names), max_size=4))
def test_praat_and_our_reader_read_what_was_written(tmp_path_factory, tier, steps):
    path, labels, reached = tmp_path_factory.mktemp("grid") / "a.TextGrid", [], 0
    for gap, length, name in steps:
        labels.append(Label(name, (reached + gap) / 1e5, (reached := reached + gap + length) / 1e5))
    write_textgrid(path, {tier: labels}, (reached + 1) / 1e5)
    assert in_praat(path) == ((reached + 1) / 1e5, {tier: labels})
    assert read_textgrid(path) == {tier: labels}
