import os
import re
import shutil
import threading
from itertools import groupby

import kaldifst
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.kaldi.alignments import read_alignments
from kaldi_npb.kaldi.export import exported_model, write_experiment
from kaldi_npb.kaldi.fst import read_fst
from kaldi_npb.kaldi.model.transitions import TransitionModel
from tests.kaldi.samples import draw, mixture_scores, path_cost, random_model, unit_of, write_exp


@pytest.mark.parametrize("options", [[], ["--binary"], ["--emitting-start"], ["--min-weight", "0.3"]])
def test_an_export_is_a_sound_experiment_with_the_same_phone_times(exp, tmp_path, run, options):
    run("export", exp, tmp_path / "out", *options)
    run("validate", tmp_path / "out")
    assert read_alignments(tmp_path / "out") == read_alignments(exp)
    assert ((tmp_path / "out/final.mdl").read_bytes() == (exp / "final.mdl").read_bytes()) == (not options)


def test_export_and_validate_name_the_scripts_that_need_an_emitting_start(exp, tmp_path, run):
    for command in (["export", exp, tmp_path / "plain"], ["validate", exp]):
        assert "lmrescore.sh" in run(*command).stderr
    for command in (["export", exp, tmp_path / "out", "--emitting-start"], ["validate", tmp_path / "out"]):
        assert "lmrescore.sh" not in run(*command).output


def test_train_gives_an_emitting_start_only_when_asked(trained, spoken, baseline, tmp_path, run):
    assert "<State> 0 <Transition>" in (trained / "lang/topo").read_text()
    assert "lmrescore.sh" not in run("train", spoken.data, tmp_path, *baseline, "--emitting-start").output
    assert "<State> 0 <Transition>" not in (tmp_path / "lang/topo").read_text()
    assert read_alignments(tmp_path) == read_alignments(trained)
    run("align", tmp_path, spoken.data, tmp_path / "ali", "--format", "kaldi")
    run("validate", tmp_path / "ali", "--lang", tmp_path / "lang")


def test_one_thread_can_write_several_alignment_files(trained, spoken, baseline, tmp_path, run, monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    assert "lmrescore.sh" in run("train", spoken.data, tmp_path, *baseline, "--num-threads", 1).stderr
    assert not started
    assert (tmp_path / "ali.2.gz").read_bytes() == (trained / "ali.2.gz").read_bytes()


def test_an_emitting_start_stays_through_export_and_import(exp, tmp_path, run):
    run("export", exp, out := tmp_path / "out", "--emitting-start")
    topo = (out / "topo").read_text()
    assert "<State> 0 <Transition>" not in topo
    run("export", out, out, "--binary")
    run("import", out, tmp_path / "imported", "--lang", out / "lang")
    assert (out / "lang/topo").read_text() == topo
    assert "<State> 0 <Transition>" not in (tmp_path / "imported/topo").read_text()


def test_alignments_that_pruning_broke_are_not_carried_over(exp, tmp_path, run):
    assert "align_si.sh" in run("export", exp, tmp_path / "out", "--min-arc", 0.45).output
    assert not list((tmp_path / "out").glob("ali.*"))
    run("validate", tmp_path / "out")


def test_only_a_lossless_export_may_be_in_place(exp, run):
    before = read_alignments(exp)
    assert "would be lost" in run("export", exp, exp, "--min-arc", 0.1, fails=True).output
    run("export", exp, exp, "--binary")
    assert read_alignments(exp) == before


def test_transducers_give_a_path_its_probability(exp, lang, tmp_path, run):
    run("export", exp, tmp_path / "set", "--fst", "set")
    run("export", exp, tmp_path / "units", "--fst", "units")
    model = exported_model(load_model(exp))
    phones = [lang.units[name][0] for name in ('ʃ/"', "a", "k")]
    alignment = draw(model, phones, np.random.default_rng(3))[0]
    transitions = TransitionModel(model)
    tuples = np.searchsorted(transitions.table.first_ids, transitions.ids(alignment), side="right") - 1
    labels = (transitions.table.tuples[tuples, 2] + 1).tolist()
    costs = []
    for phone, states in zip(phones, np.split(alignment.states, alignment.bounds[1:-1]), strict=True):
        unit = unit_of(model, phone)
        steps = [unit.entry[states[0]], *unit.transitions[states[:-1], states[1:]], unit.exit[states[-1]]]
        costs.append(-np.log(steps).sum())
    whole, single = read_fst(tmp_path / "set/H.fst"), read_fst(tmp_path / "units/unit_fsts/ʃ%2F%22.fst")
    assert whole.phones.min() > 0
    assert path_cost(whole, labels, phones) == pytest.approx(sum(costs), abs=1e-4)
    assert path_cost(single, labels[: alignment.bounds[1]], phones[:1]) == pytest.approx(costs[0], abs=1e-4)
    assert path_cost(single, labels, phones) == np.inf
    assert len((tmp_path / "set/H.fst.txt").read_text().splitlines()) == len(whole.sources) + 1


def test_kaldi_decoder_finds_the_phones_with_h_fst(exp, lang, tmp_path, run):
    kaldi_decoder = pytest.importorskip("kaldi_decoder")
    run("export", exp, tmp_path / "out", "--fst", "set")
    model, names = exported_model(load_model(exp)), ["t", "k", 'ʃ/"']
    frames = draw(model, [lang.units[name][0] for name in names], np.random.default_rng(0))[1]
    scores = np.hstack(
        [mixture_scores(unit.weights, unit.gaussians, frames) for unit in model.units.values()]
    )
    graph = kaldifst.StdVectorFst.read(str(tmp_path / "out/H.fst"))
    decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=100))
    decoder.decode(kaldi_decoder.DecodableCtc(scores.astype(np.float32)))
    phones = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
    assert [name for name, _ in groupby(map(lang.base_name, phones))] == names


def test_hmmdefs_has_entry_and_exit_states_and_shared_gaussians(exp, tmp_path, run):
    run("export", exp, tmp_path / "out", "--htk")
    text, model = (tmp_path / "out/hmmdefs").read_text("ascii"), load_model(exp)
    assert r'~h "\312\203/\042"' in text
    assert text.count("<MEAN>") == exported_model(model).gaussians < text.count("<MIXTURE>")
    unit = model.units["a"]
    size, *numbers = re.search(r'(?s)~h "a".*?<TRANSP>(.*?)<ENDHMM>', text)[1].split()
    arcs = np.array(numbers, float).reshape(int(size), int(size))
    assert_allclose(arcs[0, 1:-1], unit.entry, rtol=1e-6)
    assert_allclose(arcs[1:-1, 1:], np.column_stack([unit.transitions, unit.exit]), rtol=1e-6)
    assert not arcs[-1].any()


def test_transducers_of_a_triphone_model_are_refused(lang, tmp_path, run):
    write_exp(tmp_path / "exp", random_model(lang, 1, context=True), lang)
    assert (
        "mkgraph.sh" in run("export", tmp_path / "exp", tmp_path / "out", "--fst", "set", fails=True).output
    )
    assert not (tmp_path / "out").exists()


def test_validate_reports_every_problem_of_a_model_at_once(exp, lang, run):
    (exp / "tree").write_text("ContextDependency 1 0 ToPdf")
    (exp / "lang/L_disambig.fst").unlink()
    (exp / "lang/phones/silence.csl").write_text("7\n")
    (exp / "ali.2.gz").write_bytes((exp / "ali.2.gz").read_bytes()[:-20])
    save_model(random_model(lang, 2), exp / "final.npb")
    output = run("validate", exp, fails=True).output
    for name in ("tree:1", "L_disambig.fst", "silence.csl", "ali.2.gz", "different models", "5 problem(s)"):
        assert name in output


def test_validate_tells_the_old_lang_from_the_new(exp, lang, tmp_path, run):
    write_experiment(random_model(lang, 2), lang, tmp_path / "other")
    run("validate", tmp_path / "other/lang")
    assert "convert-ali" in run("validate", exp, "--lang", tmp_path / "other/lang", fails=True).output


def test_validate_reports_every_bad_line_of_a_lexicon(tmp_path, run):
    (tmp_path / "lexicon.txt").write_text("A a\nB\nC #1\n")
    output = run("validate", tmp_path, fails=True).output
    assert all(part in output for part in ("lexicon.txt:2", "lexicon.txt:3", "2 problem(s)"))


def test_validate_holds_data_against_a_lang(exp, tmp_path, run):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/text").write_text("u CAT DOG\n")
    (tmp_path / "data/wav.scp").write_text("u missing.wav\n")
    output = run("validate", tmp_path / "data", "--lang", exp / "lang", fails=True).output
    assert all(part in output for part in ("audio file is missing", '"DOG"'))


@pytest.mark.parametrize("name", ["lang", "lang_pos", "lang_irregular", "dict"])
def test_kaldis_own_langs_validate(shared, run, name):
    run("validate", shared / "kaldi/data" / name)


def test_steps_are_installed_without_touching_a_shared_tree(tmp_path, run):
    (tmp_path / "wsj/steps").mkdir(parents=True)
    (tmp_path / "mine").mkdir()
    assert "not a Kaldi recipe" in run("install-steps", tmp_path / "mine", fails=True).output
    (tmp_path / "mine/steps").symlink_to("../wsj/steps")
    run("install-steps", tmp_path / "mine")
    assert os.access(tmp_path / "mine/local/train_npb.sh", os.X_OK)
    assert not os.listdir(tmp_path / "wsj/steps")
    shutil.copy(__file__, tmp_path / "wsj/steps/train_npb.sh")
    run("install-steps", tmp_path / "wsj")
    assert {"train_npb.sh", "train_npb.sh.old", "train_npb_deltas.sh"} <= set(
        os.listdir(tmp_path / "wsj/steps")
    )
