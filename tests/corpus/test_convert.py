import os
import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from kaldi_npb.corpus.kaldi.archives import read_ark
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.validate import data_problems
from tests.corpus import samples
from tests.corpus.samples import RATE, contents, noise, write_manifest, write_table

KINDS = ["audio_dir", "segmented_dir", "features_dir"]


@pytest.fixture
def awkward_cuts(tmp_path):
    """FLAC, ids that do not sort by speaker, and a segment that ends past its recording."""
    soundfile.write(tmp_path / "tape.flac", noise(1.0), RATE)
    cut = samples.cut("tape.flac")
    cut["supervisions"][1]["speaker"] = "zoe"
    cut["supervisions"][2]["duration"] = 0.4
    return write_manifest(tmp_path / "awkward.jsonl", [cut])


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("kind", KINDS[:2])
def test_stored_mfccs_give_the_same_frames_as_the_audio(run, request, tmp_path, kind):
    data = request.getfixturevalue(kind)
    write_table(data / "spk2age", {"ann": 30, "bob": 40, "cy": 50})
    run("features", data, tmp_path / "out")
    assert all(
        utterance.features and utterance.audio for utterance in read_corpus(tmp_path / "out").utterances
    )
    assert contents(tmp_path / "out") == contents(data)
    assert (tmp_path / "out/spk2age").read_text() == "ann 30\nbob 40\n"


def test_features_in_place_only_add_files(run, segmented_dir):
    before, frames = files_in(segmented_dir), contents(segmented_dir)
    for _ in range(2):
        run("features", segmented_dir, segmented_dir)
    assert before.items() < files_in(segmented_dir).items()
    assert contents(segmented_dir) == frames


def test_a_failure_leaves_the_earlier_output(run, audio_dir, tmp_path):
    run("features", audio_dir, tmp_path / "out")
    before = files_in(tmp_path / "out")
    (audio_dir / "bob-1.wav").write_text("no longer audio")
    for out in ("out", "new"):
        assert "utterance bob-1" in run("features", audio_dir, tmp_path / out, fails=True).output
    assert files_in(tmp_path / "out") == before and not (tmp_path / "new").exists()


def test_an_earlier_outputs_tables_are_set_aside(run, audio_dir, segmented_dir, tmp_path):
    run("features", segmented_dir, tmp_path / "out")
    run("features", audio_dir, tmp_path / "out")
    assert not (tmp_path / "out/segments").exists() and (tmp_path / "out/.backup/segments").exists()
    assert contents(tmp_path / "out") == contents(audio_dir)


def test_features_need_audio(run, features_dir, tmp_path):
    assert "no audio" in run("features", features_dir, tmp_path / "out", fails=True).output


@pytest.mark.parametrize("kind", [*KINDS, "both"])
def test_converting_there_and_back_loses_nothing(lhotse, run, request, tmp_path, kind):
    data = request.getfixturevalue("segmented_dir" if kind == "both" else kind)
    if kind == "both":
        run("features", data, data)
    run("convert", data, tmp_path / "cuts")
    run("convert", tmp_path / "cuts", tmp_path / "back")
    assert contents(data) == contents(tmp_path / "cuts") == contents(tmp_path / "back")
    for name in ("text", "utt2spk", "spk2gender", "segments"):
        assert files_in(data).get(data / name) == files_in(tmp_path / "back").get(tmp_path / "back" / name)
    manifests = {
        path.name.split(".")[0]: lhotse.load_manifest(path) for path in (tmp_path / "cuts").glob("*.gz")
    }
    lhotse.validate(manifests["cuts"], read_data=True)
    if kind != "features_dir":
        lhotse.validate_recordings_and_supervisions(manifests["recordings"], manifests["supervisions"])
    for name, matrix in read_ark(data / "feats.ark") if kind in ("features_dir", "both") else ():
        assert_array_equal(manifests["cuts"][name].load_features(), matrix)


def test_ids_gain_their_speaker_where_kaldi_needs_it(run, awkward_cuts, tmp_path):
    assert "ann-1 becomes ann-ann-1" in run("convert", awkward_cuts, tmp_path / "out").output
    assert (tmp_path / "out/utt2spk").read_text() == "ann-ann-1 ann\nbob-bob-1 bob\nzoe-ann-2 zoe\n"
    assert sorted(row[1:] for row in contents(tmp_path / "out")) == sorted(
        row[1:] for row in contents(awkward_cuts)
    )


@given(
    st.dictionaries(
        st.text("ab-_/é", min_size=1, max_size=3),
        st.text("ab-", min_size=1, max_size=3),
        min_size=1,
        max_size=4,
    )
)
def test_any_ids_survive_conversion_in_kaldis_order(run, tmp_path_factory, speakers):
    folder = tmp_path_factory.mktemp("ids")
    samples.features_dir(folder, {name: np.full((3, 2), number) for number, name in enumerate(speakers)})
    write_table(folder / "utt2spk", speakers)
    write_table(folder / "text", {name: name for name in speakers})
    run("convert", folder, folder / "cuts")
    run("convert", folder / "cuts", folder / "back")
    rows = [line.split() for line in (folder / "back/utt2spk").read_text().splitlines()]
    assert rows == sorted(rows) == sorted(rows, key=lambda row: row[::-1])
    assert {u.words[0]: u.speaker for u in read_corpus(folder / "back").utterances} == speakers
    assert data_problems(folder / "back") == []


@pytest.mark.parametrize("source", ["audio_dir", "segmented_dir", "awkward_cuts"])
def test_kaldi_validates_our_directories_and_computes_the_same_mfccs(
    kaldi_root, kaldi_scripts, run, request, tmp_path, source
):
    data = request.getfixturevalue(source)
    run("features", data, tmp_path / "ours")
    if data.is_dir():
        run("convert", data, data := tmp_path / "cuts")
    run("convert", data, tmp_path / "plain")
    segmented = (tmp_path / "plain/segments").exists()
    audio = "'ark:extract-segments scp:wav.scp segments ark:- |'" if segmented else "scp:wav.scp"
    validate = "utils/validate_data_dir.sh --non-print"  # without a UTF-8 locale it takes É for unprintable
    script = (
        f"{validate} {tmp_path}/ours && {validate} --no-feats {tmp_path}/plain && "
        f"cd {tmp_path}/plain && compute-mfcc-feats --config=../ours/conf/mfcc.conf {audio} ark:mfcc"
    )
    environment = os.environ | {"PATH": f"{kaldi_root}/src/featbin:{os.environ['PATH']}"}
    subprocess.run(script, shell=True, cwd=kaldi_scripts, env=environment, check=True)
    ours, kaldis = (dict(read_ark(tmp_path / name)) for name in ("ours/feats.ark", "plain/mfcc"))
    assert ours.keys() == kaldis.keys()
    assert max(np.abs(ours[name] - kaldis[name]).max() for name in ours) < 2e-3
