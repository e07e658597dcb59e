from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.errors import InputError
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.checks import model_problem
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.export import ExportOptions, exported_model, write_experiment
from kaldi_npb.kaldi.feature_options import read_pipeline, with_kaldi_options, write_pipeline
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import word_lang
from kaldi_npb.kaldi.model.topology import read_topo
from kaldi_npb.kaldi.model.transitions import Misfit, TransitionModel, alignment_of, transition_ids
from tests.kaldi.samples import PLAIN, draw, passage_score, random_model

seeds = st.integers(0, 10_000)


def one_unit(entry, onward, weights=None):
    """A model with this unit as phone 1."""
    onward, states = np.array(onward, float), len(entry)
    weights = np.eye(states) if weights is None else np.array(weights)
    count = weights.shape[1]
    pool = Gaussians(np.arange(3.0 * count).reshape(count, 3), np.ones((count, 3)))
    unit = Unit(np.array(entry, float), onward[:, :-1], onward[:, -1], weights, pool, np.ones(states))
    return AcousticModel({"a": unit}, ("<eps>", "a"), {"a": (1,)}, PLAIN)


def passages(*paths):
    bounds = np.cumsum([0, *map(len, paths)])
    return Alignment(bounds, np.ones(len(paths), int), np.full(len(paths), -1), np.concatenate(paths))


@given(seeds, st.booleans(), st.booleans())
def test_writing_and_importing_keeps_likelihoods_and_ids(tmp_path_factory, lang, seed, context, binary):
    model, folder = random_model(lang, seed, context), tmp_path_factory.mktemp("exp")
    write_experiment(model, lang, folder, ExportOptions(binary=binary))
    back = import_model(folder, lang)
    assert model_problem(back) is None
    rng = np.random.default_rng(seed)
    phones = rng.integers(1, len(lang.phones), 3).tolist()
    alignment, frames = draw(model, phones, rng)
    middle = frames[alignment.bounds[1] : alignment.bounds[2]]
    assert passage_score(back, phones, middle) == pytest.approx(
        passage_score(model, phones, middle), abs=1e-2
    )
    ids = transition_ids(model, alignment)
    assert_array_equal(transition_ids(back, alignment_of(back, ids)), ids)
    for part in ("bounds", "phones", "states"):
        assert_array_equal(getattr(alignment_of(model, ids), part), getattr(alignment, part))


def test_ids_count_arcs_in_order_and_put_self_loops_after_the_forward_arc():
    model = one_unit([0.5, 0.5], [[0.5, 0.25, 0.25], [0, 0.5, 0.5]])
    # 1: 0 to 0, 2: 0 to 1, 3: 0 to the exit, 4: 1 to 1, 5: 1 to the exit
    alignment = passages([0, 0, 0, 1], [1, 1], [0])
    assert transition_ids(model, alignment).tolist() == [2, 1, 1, 5, 5, 4, 3]
    unordered = alignment_of(model, np.array([1, 1, 2, 5, 4, 5, 3]))
    assert_array_equal(unordered.bounds, alignment.bounds)
    with pytest.raises(Misfit):
        transition_ids(model, passages([1, 0]))
    with pytest.raises(InputError, match="not a path"):
        alignment_of(model, np.array([2, 1]))


def test_a_one_state_unit_becomes_two_with_the_same_likelihood():
    model = one_unit([1], [[0.7, 0.3]])
    exported = exported_model(model)
    assert (exported.states, exported.pdfs) == (2, 1)
    for frames in (np.ones((1, 3)), np.ones((4, 3))):
        assert passage_score(exported, (0, 1, 0), frames) == pytest.approx(
            passage_score(model, (0, 1, 0), frames)
        )


def test_states_on_no_path_are_dropped():
    # Nothing enters state 0, and nothing leaves state 3.
    onward = [[0.5, 0.5, 0, 0, 0], [0, 0.5, 0.25, 0.25, 0], [0, 0, 0.5, 0, 0.5], [0, 0, 0, 1, 0]]
    model = one_unit([0, 1, 0, 0], onward)
    unit = exported_model(model).units["a"]
    assert_allclose(unit.transitions, [[2 / 3, 1 / 3], [0, 0.5]])
    assert_allclose(unit.gaussians.means, model.units["a"].gaussians.means[1:3])
    assert transition_ids(model, passages([1, 2, 2])).tolist() == [2, 4, 3]


def test_pruning_drops_rare_arcs_and_light_gaussians_but_keeps_a_path():
    weights = [[0.99, 0.01, 0], [0, 1, 0], [0, 0, 1]]
    model = one_unit([0.95, 0.05, 0], [[0.96, 0, 0.04, 0], [0, 0.5, 0.5, 0], [0, 0, 0.97, 0.03]], weights)
    assert exported_model(model, ExportOptions(min_weight=0.1)).units["a"].weights[0].tolist() == [1, 0, 0]
    unit = exported_model(model, ExportOptions(min_arc=0.1)).units["a"]
    assert_allclose(np.column_stack([unit.transitions, unit.exit]), [[0.96, 0.04, 0], [0, 0.97, 0.03]])


def test_an_arc_too_small_for_float32_stays_positive():
    model = one_unit([1, 0], [[0.5, 0.5, 1e-200], [0, 0.5, 0.5]])
    assert transition_ids(model, passages([0])).tolist() == [3]
    assert np.isfinite(TransitionModel(model).table.log_probabilities).all()


@given(seeds, st.booleans())
def test_an_emitting_start_keeps_durations_and_takes_the_old_alignments(lang, seed, context):
    model, options = random_model(lang, seed, context), ExportOptions(emitting_start=True)
    transitions = TransitionModel(model, options)
    for before, after in zip(model.units.values(), transitions.model.units.values(), strict=True):
        assert after.entry[0] == 1
        assert not after.transitions[1:, 0].any()
        for steps in range(5):
            chances = [
                u.entry @ np.linalg.matrix_power(u.transitions, steps) @ u.exit for u in (before, after)
            ]
            assert chances[1] == pytest.approx(chances[0])
    assert all(entry.states[0].pdf_class == 0 for entry in transitions.table.topology)
    alignment = draw(model, [1, 6, 11, 16], np.random.default_rng(seed))[0]
    ids = transitions.ids(alignment)
    assert_array_equal(transitions.table.alignment(ids).bounds, alignment.bounds)
    # The model that an export saves must give the ids of that export's final.mdl.
    assert_array_equal(transition_ids(transitions.model, transitions.table.alignment(ids)), ids)


def test_what_kaldi_cannot_hold_is_noted(tmp_path, caplog):
    caplog.set_level("INFO")
    lang = word_lang(["a"])
    model = random_model(lang, 1)
    units = {}
    for name, unit in model.units.items():
        full = unit.gaussians.variances[:, None] * np.eye(3) + 0.01 * (1 - np.eye(3))
        units[name] = replace(unit, gaussians=Gaussians(unit.gaussians.means, full))
    write_experiment(replace(model, units=units, crossings=np.eye(model.states)), lang, tmp_path / "full")
    write_experiment(model, lang, tmp_path / "plain")
    assert (tmp_path / "full/final.mdl").read_bytes() == (tmp_path / "plain/final.mdl").read_bytes()
    assert "loglikes" in caplog.text
    assert "average" in caplog.text


def test_the_topo_has_an_entry_state_and_is_the_same_in_the_lang(exp):
    assert (exp / "topo").read_bytes() == (exp / "lang/topo").read_bytes()
    assert all(entry.states[0].pdf_class == -1 for entry in read_topo(exp / "topo"))


@given(
    seeds, st.sampled_from(["", "--norm-vars=true", "--norm_means=false"]), st.integers(-1, 3), st.booleans()
)
def test_a_pipeline_reads_back_exactly(tmp_path_factory, seed, cmvn, order, binary):
    pipeline = with_kaldi_options(Pipeline(5), cmvn, f"--delta-order={order} --delta-window=3" * (order >= 0))
    if order < 0:
        transform = np.random.default_rng(seed).normal(size=(4, 20 + seed % 2)).astype(np.float32)
        pipeline = replace(pipeline, splice=(1, 2), transform=transform)
    folder = tmp_path_factory.mktemp("exp")
    write_pipeline(pipeline, folder, binary)
    assert (pipeline.normalise_means, pipeline.normalise_variances) == ("means" not in cmvn, "vars" in cmvn)
    for name, value in vars(read_pipeline(folder, pipeline.dimension)).items():
        assert_array_equal(value, getattr(pipeline, name))


@pytest.mark.parametrize(
    ("cmvn", "deltas"),
    [
        ("--skip-dims=0", ""),
        ("--norm-vars=maybe", ""),
        ("--norm-vars --norm-means=f", ""),
        ("", "--delta-window=0"),
    ],
)
def test_feature_options_that_we_cannot_honour_are_refused(cmvn, deltas):
    with pytest.raises(InputError, match="-opts: "):
        with_kaldi_options(Pipeline(), cmvn, deltas)
