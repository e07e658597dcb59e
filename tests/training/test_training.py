import json
import shutil

import numpy as np
import pytest

from kaldi_npb.hmm.store import load_model
from tests import speech
from tests.speech import error_of, share_right


def model_bytes(exp):
    return (exp / "final.npb").read_bytes()


def test_the_baseline_learns_the_words_and_their_times_from_transcripts_alone(
    run, trained, held_out, tmp_path
):
    assert error_of(run("decode", trained, held_out.data, tmp_path, "--lm-weight", 3).stdout) == 0
    run("align", trained, held_out.data, tmp_path)
    assert share_right(tmp_path / "phones.ctm", held_out.truth) > 0.9


def test_the_default_method_learns_them_too_and_the_same_on_any_number_of_jobs(
    run, spoken, held_out, tmp_path
):
    for jobs in (1, 2):
        run("train", spoken.data, tmp_path / f"{jobs}", "--lang", spoken.lexicon, "--nj", jobs)
    assert model_bytes(tmp_path / "1") == model_bytes(tmp_path / "2")
    assert error_of(run("decode", tmp_path / "1", held_out.data, tmp_path / "out").stdout) < 5


def test_another_seed_gives_another_model(run, spoken, baseline, trained, tmp_path):
    run("train", spoken.data, tmp_path, *baseline, "--seed", 1)
    assert model_bytes(tmp_path) != model_bytes(trained)


def test_a_lhotse_manifest_of_the_same_audio_gives_the_same_model(run, tmp_path):
    lhotse = pytest.importorskip("lhotse")
    corpus = speech.write_speech(tmp_path / "data", speech.draw(16), audio=True)
    cuts = [lhotse.Recording.from_file(corpus.data / f"{name}.wav").to_cut() for name in corpus.truth]
    for cut, each in zip(cuts, corpus.truth.values(), strict=True):
        said = {"text": " ".join(each.words), "speaker": each.speaker}
        cut.supervisions = [lhotse.SupervisionSegment(cut.id, cut.id, 0, cut.duration, **said)]
    lhotse.CutSet.from_cuts(cuts[::-1]).to_file(tmp_path / "cuts.jsonl.gz")
    run("train", corpus.data, tmp_path / "kaldi", "--lang", corpus.lexicon, "--nj", 1)
    run("train", tmp_path / "cuts.jsonl.gz", tmp_path / "lhotse", "--lang", corpus.lexicon, "--nj", 2)
    assert model_bytes(tmp_path / "kaldi") == model_bytes(tmp_path / "lhotse")


def test_exp_holds_a_kaldi_experiment_and_the_counts_of_its_data(trained, spoken):
    expected = "final.npb final.mdl tree topo phones.txt final.occs cmvn_opts ali.1.gz ali.2.gz num_jobs lang"
    assert {*expected.split(), "training.json"} <= {path.name for path in trained.iterdir()}
    assert not list(trained.glob(".*"))
    model, truth = load_model(trained), spoken.truth.values()
    assert model.word_counts["TEA"] == sum(each.words.count("TEA") for each in truth)
    assert model.unit_counts["k"] == sum(each.phones.count("k") for each in truth)
    assert json.loads((trained / "training.json").read_text())["frames"] == sum(len(e.frames) for e in truth)


def test_a_moved_exp_needs_nothing_that_it_was_trained_from(run, spoken, held_out, tmp_path):
    corpus = speech.write_speech(tmp_path / "data", spoken.truth)
    run(
        "train",
        corpus.data,
        tmp_path / "exp",
        "--lang",
        corpus.lexicon,
        "--method",
        "baum-welch",
        "--gaussians",
        1,
    )
    shutil.rmtree(corpus.data)
    moved = (tmp_path / "exp").rename(tmp_path / "else where")
    assert error_of(run("decode", moved, held_out.data, tmp_path / "out").stdout) < 5
    assert not any(bytes(tmp_path) in path.read_bytes() for path in moved.rglob("*") if path.is_file())


def test_every_kind_of_alignment_starts_the_same_model(run, baseline, tmp_path):
    data = speech.write_speech(tmp_path / "data", speech.draw(16), audio=True).data
    run("train", data, tmp_path / "first", *baseline)
    for form in ("ctm", "textgrid", "lhotse", "kaldi"):
        run("align", tmp_path / "first", data, tmp_path / form, "--format", form)
    (tmp_path / "timit").mkdir()
    for name, _, start, duration, phone in map(
        str.split, (tmp_path / "ctm/phones.ctm").read_text().splitlines()
    ):
        with open(tmp_path / f"timit/{name}.PHN", "a") as file:
            times = (float(start), float(start) + float(duration))
            print(*(round(time * speech.RATE) for time in times), phone.replace("SIL", "h#"), file=file)

    run("train", data, tmp_path / "expected", *baseline, "--start-from", tmp_path / "first")
    assert model_bytes(tmp_path / "expected") != model_bytes(tmp_path / "first")
    for source in ("ctm/phones.ctm", "textgrid", "lhotse/cuts.jsonl.gz", "kaldi", "timit"):
        run("train", data, tmp_path / "exp", *baseline, "--alignments", tmp_path / source)
        assert model_bytes(tmp_path / "exp") == model_bytes(tmp_path / "expected"), source


def test_fixed_boundaries_stay_where_they_are_even_if_wrong(run, spoken, baseline, tmp_path):
    late = {
        name: each._replace(bounds=each.bounds + 2 * np.r_[0, np.array(each.phones[:-1]) == "k", 0])
        for name, each in spoken.truth.items()
    }
    ctm = speech.write_true_ctm(tmp_path / "late.ctm", late)
    run("train", spoken.data, tmp_path / "exp", *baseline, "--alignments", ctm, "--fixed-boundaries")
    given = sum(labels.count("k") for labels in speech.frame_labels(ctm).values())
    assert load_model(tmp_path / "exp").units["k"].occupancy.sum() == pytest.approx(given, abs=0.5)


def test_labels_serve_as_transcripts_and_name_the_units(run, spoken, tmp_path):
    data = speech.write_speech(tmp_path / "data", spoken.truth).data
    (data / "text").unlink()
    assert "has no transcripts" in run("train", data, tmp_path / "exp", fails=True).output
    ctm = speech.write_true_ctm(tmp_path / "phones.ctm", spoken.truth)
    run("train", data, tmp_path / "exp", "--method", "baum-welch", "--gaussians", 1, "--alignments", ctm)
    assert set(load_model(tmp_path / "exp").units) == {"SIL", *"aikst"}


def test_word_labels_start_whole_word_models(run, spoken, trained, tmp_path):
    run("align", trained, spoken.data, tmp_path / "ali")
    options = ("--method", "baum-welch", "--gaussians", 1, "--alignments", tmp_path / "ali")
    run("train", spoken.data, tmp_path / "exp", *options)
    assert set(load_model(tmp_path / "exp").units) == {"SIL", *speech.LEXICON}


def test_a_label_that_is_no_unit_is_named(run, spoken, baseline, tmp_path):
    (tmp_path / "bad.ctm").write_text("s0-000 1 0 0.5 zh\n")
    result = run(
        "train", spoken.data, tmp_path / "exp", *baseline, "--alignments", tmp_path / "bad.ctm", fails=True
    )
    assert '"s0-000" has the label "zh"' in result.output
    assert not (tmp_path / "exp").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fixed-boundaries"], "Give --alignments or --start-from"),
        (["--alignments", "a", "--start-from", "b"], "Give only one"),
        (["--max-states", 0], "at least 1"),
    ],
)
def test_options_that_cannot_work_are_refused(run, spoken, tmp_path, options, message):
    assert message in run("train", spoken.data, tmp_path / "exp", *options, fails=True).output
