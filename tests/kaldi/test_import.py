import re
import shutil

import numpy as np
import pytest
from kaldialign import edit_distance
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.corpus.kaldi.archives import read_ark, read_int_vectors
from kaldi_npb.corpus.labels.files import read_ctm
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.alignments import read_alignments, read_job
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import read_lang, word_lang, write_lang
from kaldi_npb.kaldi.model.gmms import pdf_columns
from kaldi_npb.kaldi.model.transition_table import read_transitions
from kaldi_npb.kaldi.model.transitions import TransitionModel
from tests.kaldi.samples import mixture_scores

SYSTEMS = {"mono": "lang", "irregular": "lang_irregular", "tri_lda": "lang_pos"}


@pytest.fixture(scope="module", params=SYSTEMS)
def system(request, shared):
    folder, lang = (
        shared / "kaldi/exp" / request.param,
        read_lang(shared / "kaldi/data" / SYSTEMS[request.param]),
    )
    return folder, lang, import_model(folder, lang)


def log_likelihoods(model, frames):
    scores = [mixture_scores(unit.weights, unit.gaussians, frames) for unit in model.units.values()]
    return np.hstack(scores)[:, pdf_columns(model)]


@pytest.mark.parametrize("form", ["", ".txt"])
def test_log_likelihoods_match_kaldi(system, tmp_path, form):
    folder, lang, _ = system
    shutil.copytree(folder, tmp_path / "exp", ignore=shutil.ignore_patterns("*.ark", "final.mdl", "tree"))
    for name in ("final.mdl", "tree"):
        shutil.copyfile(folder / f"{name}{form}", tmp_path / "exp" / name)
    frames, expected = (next(read_ark(folder / name))[1][::10] for name in ("input.ark", "loglikes.ark"))
    assert_allclose(log_likelihoods(import_model(tmp_path / "exp", lang), frames), expected, rtol=1e-4)


def test_exporting_again_gives_kaldis_transition_ids(system):
    folder, lang, model = system
    table, listing = TransitionModel(model).table, (folder / "transitions.txt").read_text()
    theirs = re.findall(r"phone = (\S+) hmm-state = \d+ pdf = (\d+)\s+Transition-id = (\d+)", listing)
    ours = zip(table.tuples.tolist(), table.first_ids, strict=False)
    assert [(lang.phones[phone], str(pdf), str(first)) for (phone, _, pdf), first in ours] == theirs
    assert table.first_ids[-1] - 1 == listing.count("Transition-id")


def test_a_monophones_probabilities_are_kaldis(shared):
    folder = shared / "kaldi/exp/irregular"
    model = import_model(folder, read_lang(shared / "kaldi/data/lang_irregular"))
    expected = list(map(float, re.findall(r" p = (\S+)", (folder / "transitions.txt").read_text())))
    # Kaldi's floor can leave a state's probabilities a little above one in sum.
    assert_allclose(np.exp(TransitionModel(model).table.log_probabilities[1:]), expected, rtol=2e-3)


def test_phone_segments_match_ali_to_phones(system):
    folder, lang, _ = system
    found = read_alignments(folder)
    for name, channels in read_ctm(folder / "phones.ctm").items():
        (expected,) = channels.values()
        names = [lang.phones[int(each.name)] if each.name.isdigit() else each.name for each in expected]
        assert [label.name for label in found[name]] == names
        assert_allclose([label[1:] for label in found[name]], [label[1:] for label in expected], atol=1e-3)


def test_the_command_leaves_a_sound_experiment_with_kaldis_alignments(system, tmp_path, run):
    folder, lang, model = system
    run("import", folder, tmp_path, "--lang", lang.folder, "--sample-rate", 16000)
    run("validate", tmp_path)
    assert load_model(tmp_path).pipeline.raw_dimension == 13
    assert load_model(tmp_path).uses_context == (folder.name == "tri_lda")
    assert import_model(tmp_path, lang).gaussians == model.gaussians
    for ours, theirs in zip(
        *(read_int_vectors(each / "ali.1.gz") for each in (tmp_path, folder)), strict=True
    ):
        assert_array_equal(ours[1], theirs[1])


def test_an_import_aligns_and_decodes_as_kaldi_does(system, shared, tmp_path, run):
    folder, lang, _ = system
    exp, data = tmp_path / "exp", shared / "kaldi/data/test"
    run("import", folder, exp, "--lang", lang.folder)
    run("align", exp, data, tmp_path / "ali", "--format", "kaldi", "--nj", 1)
    table = read_transitions(folder / "final.mdl")
    ours, theirs = (
        np.concatenate([np.repeat(each.phones, np.diff(each.bounds)) for _, each in read_job(path, table)])
        for path in (tmp_path / "ali/ali.1.gz", folder / "ali.1.gz")
    )
    assert np.mean(ours == theirs) >= 0.98
    run("decode", exp, data, tmp_path / "decode", "--lm-weight", 12, "--nj", 1)
    ours, theirs = ((each / "decode/text").read_text().splitlines() for each in (tmp_path, folder))
    pairs = [(a.split()[1:], b.split()[1:]) for a, b in zip(theirs, ours, strict=True)]
    assert sum(edit_distance(a, b)["total"] for a, b in pairs) <= 0.02 * sum(len(a) for a, _ in pairs)


PLAIN_STATES = "<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>"
GMM = "<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [ 0 0 0 ] <INV_VARS> [ 1 1 1 ] </DiagGMM> "
BY_LEFT = "3 1 ToPdf SE 1 [ 1 ] { CE 0 SE 0 [ 0 ] { CE 1 CE 2 } }"


def write_system(folder, states=PLAIN_STATES, tree=BY_LEFT, tail="<DIMENSION> 3 <NUMPDFS> 3 " + 3 * GMM):
    """Silence, and a phone that stays with probability 0.2 at an utterance's start and 0.6 elsewhere."""
    write_lang(word_lang(["a"]), folder / "lang")
    logs = " ".join(map(str, np.log([1, 0.5, 0.5, 0.2, 0.8, 0.6, 0.4])))
    (folder / "final.mdl").write_text(
        f"<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones> {states} "
        f"</TopologyEntry> </Topology> <Triples> 3 1 0 0 2 0 1 2 0 2 </Triples> "
        f"<LogProbs> [ {logs} ] </LogProbs> </TransitionModel> {tail}"
    )
    (folder / "tree").write_text(f"ContextDependency {tree} EndContextDependency")
    (folder / "final.occs").write_text(" [ 5 100 300 ]")


@pytest.mark.parametrize("tree", [BY_LEFT, "2 1 ToPdf TE 1 3 ( NULL CE 0 TE 0 3 ( CE 1 NULL CE 2 ) )"])
def test_transitions_are_pooled_over_contexts_by_occupancy(tmp_path, tree):
    write_system(tmp_path, tree=tree)
    unit = import_model(tmp_path, read_lang(tmp_path / "lang")).units["a"]
    assert unit.transitions[0, 0] == pytest.approx((100 * 0.2 + 300 * 0.6) / 400, rel=1e-4)


INNER = (
    "<State> 1 <Transition> 2 1 </State> <State> 2 <PdfClass> 1 <Transition> 3 1 </State> <State> 3 </State>"
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"states": PLAIN_STATES.replace("<PdfClass> 0", "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1")},
            "self-loop pdfs",
        ),
        ({"states": PLAIN_STATES.replace("<State> 1 </State>", INNER)}, "non-emitting states inside"),
        ({"tree": BY_LEFT.replace("3 1 ToPdf SE 1", "5 2 ToPdf SE 2")}, "wider than a triphone"),
        ({"tree": "1 0 ToPdf SE 0 [ 1 ] { CE 0 CE 1 }"}, "other pdfs"),
        ({"tail": "<Nnet3> "}, "neural network"),
        ({"tail": "<DIMENSION> 3 <NUMPDFS> 2147483647 "}, "not between"),
    ],
)
def test_what_our_model_cannot_hold_is_refused_by_name(tmp_path, run, change, message):
    write_system(tmp_path, **change)
    assert (
        message in run("import", tmp_path, tmp_path / "out", "--lang", tmp_path / "lang", fails=True).output
    )
    assert not (tmp_path / "out").exists()


def test_the_wrong_lang_and_importing_in_place_are_refused(tmp_path, exp, run):
    write_system(tmp_path)
    assert (
        "trained with" in run("import", tmp_path, tmp_path / "out", "--lang", exp / "lang", fails=True).output
    )
    assert "overwritten" in run("import", exp, exp, "--lang", exp / "lang", fails=True).output
