"""What our recipe steps do by themselves, without Kaldi."""

import shutil
import subprocess

import pytest

from kaldi_npb.kaldi.recipes import STEPS

ONE_STATE = "<State> 0 <PdfClass> 0 <Transition> 0 {} <Transition> 1 {} </State>\n<State> 1 </State>"
CHAIN = ONE_STATE.replace("<PdfClass> 0", "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1").format(0.5, 0.5)


def adopt(*arguments):
    return subprocess.run([STEPS / "adopt_npb_topo.sh", *arguments], capture_output=True, text=True)


def lang_with(states, exp):
    lang = shutil.copytree(exp / "lang", exp.parent / "new_lang")
    entry = f"<TopologyEntry>\n<ForPhones>\n1 2\n</ForPhones>\n{states}\n</TopologyEntry>"
    (lang / "topo").write_text(f"<Topology>\n{entry}\n</Topology>\n")
    return lang


def test_a_stock_topology_is_replaced_and_kept_as_a_backup(exp):
    lang = lang_with(ONE_STATE.format(0.75, 0.25), exp)
    stock = (lang / "topo").read_text()
    assert adopt(exp, lang).returncode == adopt(exp, lang).returncode == 0
    assert (lang / "topo").read_text() == (exp / "topo").read_text()
    assert (lang / ".backup/topo").read_text() == stock


@pytest.mark.parametrize("states", [CHAIN, ONE_STATE.format(0.5, 0.5)])
def test_a_chain_topology_is_replaced_only_by_force(exp, states):
    lang = lang_with(states, exp)
    job = adopt(exp, lang)
    assert job.returncode == 1
    assert "chain" in job.stderr
    assert states in (lang / "topo").read_text()
    assert adopt("--force", "true", exp, lang).returncode == 0
    assert (lang / "topo").read_text() == (exp / "topo").read_text()


def test_another_models_own_lang_is_refused(exp, tmp_path, run):
    run("export", exp, tmp_path / "other", "--emitting-start")
    assert "another model" in adopt(exp, tmp_path / "other/lang").stderr
    run("validate", tmp_path / "other")
