"""Stock Kaldi's scripts and programs on our exports, with speech drawn from the model."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldi_npb.corpus.kaldi.archives import read_ark, write_matrices
from kaldi_npb.kaldi.export import exported_model
from kaldi_npb.kaldi.lang.directory import read_lang, write_lang
from tests.kaldi.samples import mixture_scores, random_model, small_lang, write_exp


def write_data(recipe, folder, utterances, frames):
    folder.mkdir()
    (folder / "text").write_text("".join(f"{each.id} {' '.join(each.words)}\n" for each in utterances))
    (folder / "utt2spk").write_text("".join(f"{each.id} {each.speaker}\n" for each in utterances))
    write_matrices(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", sorted(frames.items()))
    recipe("utils/utt2spk_to_spk2utt.pl data/utt2spk > data/spk2utt; steps/compute_cmvn_stats.sh data")


def all_ids(recipe, folder, as_pdfs):
    program = f"ali-to-pdf {folder}/final.mdl" if as_pdfs else "copy-int-vector"
    lines = recipe(f"{program} 'ark:gunzip -c {folder}/ali.*.gz|' ark,t:-").splitlines()
    return np.concatenate([line.split()[1:] for line in lines])


def with_distinct_pdfs(model):
    units = {name: replace(unit, weights=np.eye(*unit.weights.shape)) for name, unit in model.units.items()}
    return model.with_units(units)


@pytest.mark.parametrize(("context", "options"), [(True, []), (False, ["--binary", "--emitting-start"])])
def test_kaldi_decodes_aligns_and_builds_on_an_export(recipe, tmp_path, run, context, options):
    lang = small_lang(tmp_path, position_dependent=context)
    model = with_distinct_pdfs(random_model(lang, 1, context))
    utterances, _, frames = write_exp(tmp_path / "first", model, lang, count=30)
    run("export", tmp_path / "first", tmp_path / "exp", *options)
    write_data(recipe, tmp_path / "data", utterances, frames)
    recipe("utils/validate_lang.pl exp/lang; utils/mkgraph.sh exp/lang exp exp/graph")
    recipe("steps/decode.sh --nj 1 --skip-scoring true --acwt 0.5 --beam 60 exp/graph data exp/decode")
    best = recipe(
        "lattice-best-path 'ark:gunzip -c exp/decode/lat.1.gz|' ark,t:- | int2sym.pl -f 2- exp/lang/words.txt"
    )
    assert [tuple(line.split()[1:]) for line in best.splitlines()] == [each.words for each in utterances]

    recipe("steps/align_si.sh --nj 2 --beam 100 --retry-beam 400 data exp/lang exp ali")
    # Where a tree gives two states one pdf, the speech shows only the pdf.
    assert np.mean(all_ids(recipe, "ali", context) == all_ids(recipe, "exp", context)) > 0.98

    recipe(
        "steps/train_deltas.sh --num-iters 2 --max-iter-inc 1 --realign-iters 0 30 60 data exp/lang exp tri"
    )
    log = (tmp_path / "tri/log/convert.1.log").read_text()
    assert "failed for 0" in log
    assert "mismatch" not in log


def test_kaldi_computes_our_log_likelihoods(kaldi, tmp_path, lang):
    model = random_model(lang, 4, context=True)
    frames = next(iter(write_exp(tmp_path / "exp", model, lang)[2].values()))
    write_matrices(f"ark:{tmp_path}/frames.ark", [("u", frames)])
    kaldi("gmm-compute-likes exp/final.mdl ark:frames.ark ark:scores.ark")
    ours = [
        mixture_scores(unit.weights, unit.gaussians, frames) for unit in exported_model(model).units.values()
    ]
    assert_allclose(next(read_ark(tmp_path / "scores.ark"))[1], np.hstack(ours), rtol=1e-4, atol=1e-3)


def test_a_lang_with_silence_probabilities_reads_with_the_same_pronunciations(recipe, tmp_path):
    files = {
        "lexicon.txt": "<UNK> sil\nGO g o\nGO g\n",
        "lexiconp.txt": "<UNK> 1.0 sil\nGO 1.0 g o\nGO 0.5 g\n",
        "lexiconp_silprob.txt": "<UNK> 1.0 0.2 1.0 1.0 sil\nGO 1.0 0.2 1.0 1.0 g o\nGO 0.5 0.2 1.0 1.0 g\n",
        "silprob.txt": "<s> 0.2\n</s>_s 1.0\n</s>_n 1.0\noverall 0.2\n",
        "nonsilence_phones.txt": "g\no\n",
        "silence_phones.txt": "sil\n",
        "optional_silence.txt": "sil\n",
    }
    (tmp_path / "dict").mkdir()
    for name, text in files.items():
        (tmp_path / "dict" / name).write_text(text)
    recipe("utils/prepare_lang.sh dict '<UNK>' tmp lang")
    theirs = read_lang(tmp_path / "lang")
    assert theirs.pronunciations == read_lang(tmp_path / "dict", "<UNK>", True).pronunciations
    assert theirs.silence_probability == pytest.approx(0.2)


def test_the_steps_stand_in_for_kaldis_and_can_refuse_the_old_lang(recipe, tmp_path, run):
    lang = small_lang(tmp_path, position_dependent=True)
    utterances, _, frames = write_exp(tmp_path / "old", random_model(lang, 1), lang, count=12)
    write_data(recipe, tmp_path / "data", utterances, frames)
    run("install-steps", tmp_path)
    (tmp_path / "mono.conf").write_text("totgauss=500\nmethod=baum-welch\n")
    said = recipe(
        "local/train_npb.sh --nj 2 --cmd run.pl --config mono.conf --boost-silence 1.25 --guard-lang true "
        "--cmvn-opts '--norm-means=true --norm-vars=true' data old/lang mono"
    )
    assert "--totgauss has no effect" in said
    assert (tmp_path / "mono/cmvn_opts").read_text() == "--norm-vars=true\n"
    assert (tmp_path / "mono/log/train_npb.log").exists()
    run("validate", tmp_path / "mono")
    assert "not compatible" in recipe("steps/align_si.sh --nj 2 data old/lang mono ali", fails=True)
    recipe("cp -r old/lang new; local/adopt_npb_topo.sh mono new")
    recipe("steps/align_si.sh --nj 2 --use-graphs true data new mono ali")
    assert np.mean(all_ids(recipe, "ali", True) == all_ids(recipe, "mono", True)) > 0.9
    run("validate", tmp_path / "mono", "--lang", tmp_path / "new")

    recipe("local/train_npb_deltas.sh --method baum-welch --emitting-start false data mono/lang ali tri")
    assert (tmp_path / "tri/num_jobs").read_text() == "2\n"
    assert "<State> 0 <Transition>" in (tmp_path / "tri/topo").read_text()
    recipe("utils/validate_lang.pl tri/lang; utils/mkgraph.sh tri/lang tri tri/graph")
    assert "nowhere" in recipe("local/train_npb.sh nowhere old/lang failed", fails=True)


def test_stock_scripts_follow_the_sat_step(recipe, tmp_path, run, spoken):
    shutil.copytree(spoken.data, tmp_path / "data")
    recipe("utils/utt2spk_to_spk2utt.pl data/utt2spk > data/spk2utt; steps/compute_cmvn_stats.sh data")
    write_lang(read_lang(spoken.lexicon), tmp_path / "lang")
    run("install-steps", tmp_path)
    recipe("local/train_npb_sat.sh --nj 2 --num-threads 1 data lang sat")
    assert "--num-threads 1" in (tmp_path / "sat/log/train_npb.log").read_text()
    assert (tmp_path / "sat/phones.txt").read_bytes() == (tmp_path / "lang/phones.txt").read_bytes()

    recipe("steps/align_fmllr.sh --nj 2 --use-graphs true data sat/lang sat ali")
    assert np.mean(all_ids(recipe, "ali", True) == all_ids(recipe, "sat", True)) > 0.9
    recipe(
        "utils/mkgraph.sh sat/lang sat sat/graph; "
        "steps/decode_fmllr.sh --nj 1 --skip-scoring true sat/graph data sat/decode; "
        "steps/lmrescore.sh --skip-scoring true lang lang data sat/decode sat/rescored"
    )
    best = "lattice-best-path --acoustic-scale=0.1 'ark:gunzip -c sat/rescored/lat.1.gz|' ark,t:-"
    assert recipe(f"{best} | int2sym.pl -f 2- lang/words.txt").split() == recipe("cat data/text").split()
