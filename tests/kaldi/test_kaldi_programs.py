"""Stock Kaldi's programs on our exports. These need no steps/ or utils/, so CI runs them."""

from dataclasses import replace

import numpy as np
import pytest

from kaldi_npb.corpus.kaldi.archives import read_int_vectors, write_matrices
from kaldi_npb.kaldi.lang.directory import read_lang
from tests import speech
from tests.kaldi.samples import random_model, write_exp

GRAPH = (
    "compile-graph --read-disambig-syms=exp/lang/phones/disambig.int "
    "exp/tree exp/final.mdl exp/lang/L_disambig.fst exp/lang/G.fst HCLG.fst"
)
TRAINING_GRAPHS = "compile-train-graphs exp/tree exp/final.mdl exp/lang/L.fst ark:text.int ark:-"


def rows_of(output):
    return {name: tuple(map(int, rest)) for name, *rest in map(str.split, output.splitlines())}


def write_rows(path, rows):
    path.write_text("".join(f"{name} {' '.join(map(str, row))}\n" for name, row in sorted(rows.items())))


def test_kaldi_decodes_and_aligns_with_what_default_training_wrote(kaldi, run, spoken, held_out, tmp_path):
    run("train", spoken.data, tmp_path / "exp", "--lang", spoken.lexicon, "--nj", 1)
    word_ids = read_lang(tmp_path / "exp/lang").word_ids

    def words_in(data):
        text = speech.read_table(data / "text")
        return {name: tuple(word_ids[word] for word in words) for name, words in text.items()}

    def features(data):
        speakers = {}
        for name, (speaker,) in speech.read_table(data / "utt2spk").items():
            speakers.setdefault(speaker, []).append(name)
        write_rows(tmp_path / "spk2utt", speakers)
        return (
            f"'ark:compute-cmvn-stats --spk2utt=ark:spk2utt scp:{data}/feats.scp ark:- | "
            f"apply-cmvn --utt2spk=ark:{data}/utt2spk ark:- scp:{data}/feats.scp ark:- | "
            "add-deltas ark:- ark:- |'"
        )

    decode = f"gmm-latgen-faster exp/final.mdl HCLG.fst {features(held_out.data)} ark:/dev/null ark,t:-"
    assert rows_of(kaldi(f"{GRAPH}; {decode}")) == words_in(held_out.data)

    write_rows(tmp_path / "text.int", words_in(spoken.data))
    align = f"gmm-align-compiled --acoustic-scale=0.1 exp/final.mdl ark:- {features(spoken.data)} ark:-"
    phones = "ali-to-phones --per-frame exp/final.mdl ark:- ark,t:-"
    theirs = rows_of(kaldi(f"{TRAINING_GRAPHS} | {align} | {phones}"))
    ours = rows_of(kaldi(f"gunzip -c exp/ali.1.gz | {phones}"))
    assert theirs.keys() == ours.keys() == words_in(spoken.data).keys()
    assert np.mean(np.concatenate([np.equal(theirs[name], ours[name]) for name in ours])) > 0.98


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize("emitting_start", [False, True])
def test_phone_lattices_keep_the_phones_only_with_an_emitting_start(
    kaldi, lang, tmp_path, context, emitting_start
):
    """This is what lmrescore.sh rests on."""
    model = replace(random_model(lang, 1, context), emitting_start=emitting_start)
    utterances, alignments, _ = write_exp(tmp_path / "exp", model, lang)
    write_rows(tmp_path / "text.int", {each.id: [1] for each in utterances})
    found = kaldi(
        "gunzip -c exp/ali.*.gz | linear-to-nbest ark:- ark:text.int '' '' ark:- | "
        "lattice-to-phone-lattice exp/final.mdl ark:- ark:- | lattice-best-path ark:- ark,t:-"
    )
    assert rows_of(found) == {name: tuple(each.phones) * emitting_start for name, each in alignments.items()}


@pytest.mark.parametrize(("emitting_start", "kept"), [(False, 1), (True, 2)])
def test_training_lattices_keep_both_pronunciations_only_with_an_emitting_start(
    kaldi, lang, tmp_path, emitting_start, kept
):
    """This is what align_fmllr_lats.sh rests on. The word A has two, each of one phone."""
    model = random_model(lang, 1)
    units = dict.fromkeys(model.units, model.units["a"])  # so that neither pronunciation is likelier
    write_exp(tmp_path / "exp", replace(model, units=units, emitting_start=emitting_start), lang)
    write_rows(tmp_path / "text.int", {"u": [lang.word_ids["A"]]})
    write_matrices(f"ark:{tmp_path}/frames", [("u", np.zeros((6, 3), np.float32))])
    found = kaldi(
        f"{TRAINING_GRAPHS} | gmm-latgen-faster --acoustic-scale=0.001 --beam=99 --lattice-beam=99 "
        "--word-determinize=false exp/final.mdl ark:- ark:frames ark:- | "
        "lattice-to-nbest --n=99 ark:- ark:- | nbest-to-linear ark:- ark:- | "
        "ali-to-phones exp/final.mdl ark:- ark,t:-"
    )
    assert len({phone for row in rows_of(found).values() for phone in row} - lang.silence_phones) == kept


def test_convert_ali_changes_nothing_between_our_alignments_and_the_exported_lang(kaldi, exp, run, tmp_path):
    """The next stage builds its model from lang/topo, and invents paths if that differs."""
    run("export", exp, out := tmp_path / "out", "--emitting-start")
    kaldi(
        "gmm-init-model-flat out/tree out/lang/topo flat.mdl; "
        "gunzip -c out/ali.1.gz | convert-ali out/final.mdl flat.mdl out/tree ark:- ark:converted"
    )
    converted, ours = (dict(read_int_vectors(path)) for path in (tmp_path / "converted", out / "ali.1.gz"))
    assert len(ours) == len(converted) > 0
    assert all(np.array_equal(converted[name], ours[name]) for name in ours)
