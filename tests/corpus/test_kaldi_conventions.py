"""What Kaldi's scripts mean by the files that they leave in a data directory."""

import gzip
import json

import numpy as np
import pytest
import soundfile

from kaldi_npb.corpus.convert import convert
from kaldi_npb.corpus.kaldi.archives import write_ark
from kaldi_npb.corpus.labels.read import Label, read_labels
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.kaldi.alignments import split_by_speaker


def corpus_with(folder, files):
    (folder / "conf").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    return read_corpus(folder)


@pytest.mark.parametrize(
    ("conf", "rate", "shift"),
    [("--allow-downsample=true\n", 16000, 0.01), ("--sample-frequency=22050\n", 22050, 220 / 22050)],
)
def test_the_rate_and_shift_are_those_that_make_mfcc_used(tmp_path, conf, rate, shift):
    corpus = corpus_with(
        tmp_path, {"feats.scp": "u x.ark:2\n", "frame_shift": "0.01\n", "conf/mfcc.conf": conf}
    )
    assert (corpus.sample_rate, corpus.frame_shift) == (rate, shift)


def test_utterances_without_features_count_when_jobs_are_split(tmp_path):
    speakers = "".join(f"{name} {name[0]}\n" for name in ("a1", "a2", "a3", "b1", "c1", "c2"))
    stored = "".join(f"{name} x.ark:2\n" for name in ("a1", "b1", "c1", "c2"))
    corpus = corpus_with(tmp_path, {"utt2spk": speakers, "feats.scp": stored})
    assert split_by_speaker(corpus.utterances + corpus.absent, 2) == [["a1", "a2", "a3"], ["b1", "c1", "c2"]]


def test_a_ctm_may_go_by_file_and_channel(tmp_path):
    files = {"wav.scp": "sw-B x.wav\n", "segments": "u sw-B 1 2\n", "reco2file_and_channel": "sw-B sw B\n"}
    corpus = corpus_with(tmp_path, files | {"w.ctm": "sw A 1.1 0.5 NO\nsw B 1.1 0.5 HI\n"})
    assert read_labels(tmp_path / "w.ctm", corpus, "word") == {"u": [Label("HI", 0.1, 0.6)]}


@pytest.mark.parametrize(("name", "warned"), [("e\u0301", True), ("\u00e9", False)])
def test_ids_that_kaldi_would_not_match_get_a_warning(tmp_path, caplog, name, warned):
    corpus_with(tmp_path, {"wav.scp": f"{name} x.wav\n", "utt2spk": f"{name} s\n"})
    assert ("decomposed accents" in caplog.text) == warned


@pytest.mark.parametrize(("frames", "kept"), [(102, 100), (110, 110)])
def test_a_cut_loses_its_audio_only_to_far_longer_features(tmp_path, caplog, frames, kept):
    soundfile.write(tmp_path / "u.wav", np.zeros(16000), 16000)
    offsets = write_ark(tmp_path / "f.ark", [("u", np.ones((frames, 13), np.float32))])
    files = {"wav.scp": f"u {tmp_path}/u.wav\n", "feats.scp": f"u {tmp_path}/f.ark:{offsets['u']}\n"}
    convert(corpus_with(tmp_path / "data", files), tmp_path / "out")
    cut = json.loads(gzip.decompress((tmp_path / "out/cuts.jsonl.gz").read_bytes()))
    assert cut["features"]["num_frames"] == kept
    assert ("recording" in cut) == (kept == 100) == ("lose their audio" not in caplog.text)
