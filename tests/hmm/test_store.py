import json
import zipfile
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaldi_npb.arrays import normalised
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import Gaussians, UnitPrior
from kaldi_npb.hmm.store import FORMAT_VERSION, as_stored, load_model, save_model
from tests.search.enumeration import random_model


def varied_model(seed, phones=("a", "b"), trees=True, full=True, extras=True):
    rng = np.random.default_rng(seed)
    model = random_model(rng, trees, ("<eps>", *phones))
    if full:
        pools = {name: unit.gaussians for name, unit in model.units.items()}
        pools = {n: Gaussians(p.means, p.covariances[:, None] * np.eye(2) + 0.1) for n, p in pools.items()}
        model = model.with_units({n: replace(unit, gaussians=pools[n]) for n, unit in model.units.items()})
    if not extras:
        return model
    pools = {name: unit.gaussians for name, unit in model.units.items()}
    first = model.units[phones[0]]
    prior = UnitPrior(*rng.random(5).tolist(), first.gaussians.take([0]))
    return replace(
        model.with_units({phones[0]: replace(first, prior=prior)}),
        alignment_weights={n: normalised(u.weights**2) for n, u in model.units.items()}
        if seed % 3 == 0
        else None,
        alignment_gaussians={n: Gaussians(p.means + 1, 2 * p.covariances) for n, p in pools.items()},
        pipeline=replace(
            model.pipeline, splice=(1, 0), transform=rng.normal(size=(5, 2)).T, sample_rate=8000
        ),
        word_counts={phones[0]: 3},
        unit_counts=dict.fromkeys(phones, 2),
        crossings=rng.random((model.states, model.states)),
        kaldi_pdfs=rng.permutation(model.pdfs),
    )


def plain(value):
    if is_dataclass(value):
        return [plain(getattr(value, item.name)) for item in fields(value)]
    if isinstance(value, dict):
        return [(key, plain(part)) for key, part in value.items()]
    return (value.dtype, value.tolist()) if isinstance(value, np.ndarray) else value


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def sample(folder):
    save_model(varied_model(0), folder / "sample.npb")
    return folder / "sample.npb"


names = st.lists(st.text(min_size=1, max_size=4), min_size=1, max_size=3, unique=True)


@given(st.builds(varied_model, st.integers(0, 999), names, st.booleans(), st.booleans(), st.booleans()))
def test_a_model_comes_back_the_same_and_saves_to_the_same_bytes(folder, model):
    save_model(model, folder / "first.npb")
    loaded = load_model(folder / "first.npb")
    save_model(loaded, folder / "second.npb")
    assert plain(loaded) == plain(model) == plain(as_stored(model))
    assert (folder / "first.npb").read_bytes() == (folder / "second.npb").read_bytes()


@settings(max_examples=400)
@given(st.floats(0, 1), st.binary(max_size=4), st.sampled_from(["overwrite", "insert", "cut"]))
def test_a_damaged_copy_is_refused_or_is_the_same_model(folder, sample, share, junk, how):
    content = sample.read_bytes()
    place = int(share * len(content))
    rest = {"overwrite": content[place + len(junk) :], "insert": content[place:], "cut": b""}[how]
    (folder / "damaged.npb").write_bytes(content[:place] + junk + rest)
    try:
        assert plain(load_model(folder / "damaged.npb")) == plain(varied_model(0))
    except InputError as error:
        assert "damaged.npb" in str(error)


def rewritten(sample, path, description=None, **entries):
    with zipfile.ZipFile(sample) as old, zipfile.ZipFile(path, "w") as new:
        entries["model.json"] = json.dumps(json.loads(old.read("model.json")) | (description or {}))
        for name in old.namelist():
            if (content := entries.get(name, old.read(name))) is not None:
                new.writestr(name, content)
    return path


def test_a_later_version_asks_for_an_upgrade(sample, tmp_path):
    with pytest.raises(InputError, match="Upgrade kaldi-npb"):
        load_model(rewritten(sample, tmp_path / "later.npb", {"version": FORMAT_VERSION + 1}))


@pytest.mark.parametrize(
    "change",
    [
        {"phones": ["<eps>"]},
        {"phones": ["<eps>", 1, 2]},
        {"units": []},
        {"units": [{"name": "a", "phones": [1], "tree": [99]}]},
        {"units": [{"name": "a", "phones": [1.5], "tree": [0]}]},
        {"word_counts": {"a": -1}},
        {"unit_counts": None},
        {"pipeline": {"raw_dimension": 2, "splice": [7, 7]}},
        {"pipeline": {"raw_dimension": 2, "splice": [1, 0], "frame_shift": "soon"}},
    ],
)
def test_an_edited_description_that_makes_no_model_is_refused(sample, tmp_path, change):
    with pytest.raises(InputError, match="not a whole kaldi-npb model"):
        load_model(rewritten(sample, tmp_path / "edited.npb", change))


def test_a_missing_transform_is_noticed(sample, tmp_path):
    with pytest.raises(InputError, match=r"transform\.npy"):
        load_model(rewritten(sample, tmp_path / "edited.npb", **{"transform.npy": None}))


@pytest.mark.parametrize("name", ["alignment_means", "alignment_weights", "prior_means"])
def test_a_missing_or_misshapen_part_of_the_prior_or_alignment_model_is_noticed(sample, tmp_path, name):
    np.save(tmp_path / "other.npy", np.ones((9, 2)))
    for content in (None, (tmp_path / "other.npy").read_bytes()):
        with pytest.raises(InputError, match="not a whole kaldi-npb model"):
            load_model(rewritten(sample, tmp_path / "edited.npb", **{f"units/0/{name}.npy": content}))


def test_the_alignment_model_differs_only_in_its_gaussians():
    model = varied_model(1)
    twin = model.alignment_model
    assert model.speaker_adapted
    assert twin.alignment_model is twin
    assert not model.with_units({}).speaker_adapted
    assert [unit.gaussians for unit in twin.units.values()] == list(model.alignment_gaussians.values())
    units = {name: replace(unit, gaussians=model.units[name].gaussians) for name, unit in twin.units.items()}
    assert plain(replace(twin, units=units)) == plain(replace(model, alignment_gaussians=None))


def test_an_array_of_objects_is_never_unpickled(sample, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    entries = {"units/0/entry.npy": (tmp_path / "objects.npy").read_bytes()}
    with pytest.raises(InputError, match="not an array of numbers"):
        load_model(rewritten(sample, tmp_path / "edited.npb", **entries))
