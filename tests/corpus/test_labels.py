import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from praatio import textgrid as praat

from kaldi_npb.corpus.labels.files import file_stem
from kaldi_npb.corpus.labels.read import Label, read_labels
from kaldi_npb.corpus.labels.write import write_ctm, write_lhotse, write_textgrid
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.errors import InputError
from tests.corpus import samples
from tests.corpus.samples import textgrid, write_manifest, write_table

LABELS = {"ann-1": [Label("ʃ", 0.0, 0.1), Label('a"/$', 0.15, 0.3)], "ann-2": [Label("<ع>", 0.05, 0.25)]}
ON_TAPE = [
    (0, 0.1, ""),
    (0.1, 0.2, "ʃ"),
    (0.2, 0.25, " "),
    (0.25, 0.4, 'a"/$'),
    (0.4, 0.5, ""),
    (0.5, 0.72, "<ع>"),
]


@pytest.fixture
def corpus(segmented_dir):
    return read_corpus(segmented_dir)


def test_a_ctm_may_be_keyed_by_utterance_or_by_recording(corpus, tmp_path):
    lines = [
        f"{key} 1 {start} {end - start:.2f} {name} 0.9" for key in LABELS for name, start, end in LABELS[key]
    ]
    (tmp_path / "a.ctm").write_text("\r\n".join([";; a comment", *lines[::-1]]))
    (tmp_path / "b.ctm").write_text(
        "".join(f"tape A {a} {b - a:.2f} {name}\n" for a, b, name in ON_TAPE if name.strip())
    )
    assert read_labels(tmp_path / "a.ctm", corpus) == read_labels(tmp_path / "b.ctm", corpus) == LABELS


def test_a_ctms_channels_go_to_their_own_utterances(segmented_dir, tmp_path):
    write_table(segmented_dir / "segments", {"ann-1": "tape 0 1 1", "bob-1": "tape 0 1 0"})
    (tmp_path / "a.ctm").write_text("tape B 0 1 right\ntape A 0 1 left\n")
    labels = read_labels(tmp_path / "a.ctm", read_corpus(segmented_dir))
    assert labels == {"ann-1": [("right", 0, 1)], "bob-1": [("left", 0, 1)]}


def test_kaldis_ctm_covers_every_utterance(shared):
    labels = read_labels(shared / "kaldi/exp/mono/phones.ctm", read_corpus(shared / "kaldi/data/test"))
    assert len(labels) == 130 and labels["fcaw-an406"][:2] == [("SIL", 0, 0.29), ("R", 0.29, 0.42)]


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_recordings_textgrid_is_shared_among_its_utterances(corpus, tmp_path, short, encoding):
    path = tmp_path / "tape.TextGrid"
    path.write_text(textgrid({"words": [(0.1, 0.4, "CAFÉ")], "phones": ON_TAPE}, short).rstrip(), encoding)
    assert read_labels(path, corpus) == read_labels(tmp_path, corpus) == LABELS
    assert read_labels(path, corpus, "word") == {"ann-1": [("CAFÉ", 0, 0.3)]}


def test_a_textgrid_that_is_cut_short_or_lacks_the_tier_is_an_error(corpus, tmp_path):
    path = tmp_path / "tape.TextGrid"
    path.write_text(textgrid({"phones": ON_TAPE}, short=True).rsplit("\n", 4)[0])
    with pytest.raises(InputError, match="not a whole TextGrid"):
        read_labels(path, corpus)
    path.write_text(textgrid({"words": ON_TAPE}))
    with pytest.raises(InputError, match="phone labels among: words"):
        read_labels(path, corpus)


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize(
    "ids", [("FCJF0_SA1", "MDAB0_SA1"), ("dr1-fcjf0-sa1", "dr1-mdab0-sa1"), ("u1", "u2")]
)
def test_timit_files_go_to_their_own_speakers(tmp_path, case, ids):
    audio = {}
    for name, speaker in zip(ids, ("fcjf0", "mdab0"), strict=True):
        stem = tmp_path / case(f"timit/train/dr1/{speaker}/sa1")
        write_table(stem.with_suffix(case(".phn")), {0: "800 h#", 800: f"2400 {speaker}"})
        write_table(stem.with_suffix(case(".wrd")), {800: "2400 she"})
        soundfile.write(stem.with_suffix(".wav"), samples.noise(0.2), 8000, format="NIST")
        audio[name] = stem.with_suffix(".wav")
    write_table(tmp_path / "wav.scp", audio)
    corpus = read_corpus(tmp_path)
    assert read_labels(tmp_path, corpus)[ids[1]] == [("h#", 0, 0.1), ("mdab0", 0.1, 0.3)]
    assert read_labels(tmp_path, corpus, "word")[ids[0]] == [("she", 0.1, 0.3)]
    assert list(read_labels(stem.parent, corpus)) == [ids[1]]


def test_lhotse_alignments_count_from_the_recordings_start(corpus, tmp_path):
    cut, supervisions = samples.cut("tape.wav"), samples.supervisions()
    for entries in (cut["supervisions"], supervisions):
        entries[0]["alignment"] = {"phone": [["ʃ", 0.1, 0.1], ["", 0.2, 0.05], ['a"/$', 0.25, 0.15, None]]}
        entries[1]["alignment"] = {"phones": [{"symbol": "<ع>", "start": 0.5, "duration": 0.2}]}
    assert read_labels(write_manifest(tmp_path / "cuts.jsonl.gz", [cut]), corpus) == LABELS
    assert read_labels(write_manifest(tmp_path / "supervisions.json", supervisions), corpus) == LABELS


def test_labels_of_other_data_are_an_error(corpus, tmp_path):
    (tmp_path / "a.ctm").write_text("stranger 1 0 1 a\n")
    with pytest.raises(InputError, match="no phone labels for any utterance"):
        read_labels(tmp_path / "a.ctm", corpus)


@given(
    st.text('aZ./\\%$"<ʃع*', min_size=1, max_size=150),
    st.lists(
        st.tuples(st.text('aʃع/<$"![]=1', min_size=1, max_size=4), st.integers(0, 2), st.integers(1, 9)),
        min_size=1,
        max_size=6,
    ),
)
def test_written_labels_read_back_the_same(tmp_path_factory, name, steps):
    folder = tmp_path_factory.mktemp("labels")
    soundfile.write(folder / "tape.wav", samples.noise(1.0), samples.RATE)
    write_table(folder / "wav.scp", {"tape": "tape.wav"})
    write_table(folder / "segments", {name: "tape 0.3 1.0"})
    corpus, frame, labels = read_corpus(folder), 0, {name: []}
    for symbol, gap, length in steps:
        labels[name].append(Label(symbol, (frame + gap) / 100, (frame := frame + gap + length) / 100))
    write_ctm(folder / "a.ctm", corpus, labels)
    write_textgrid(folder / f"grids/{file_stem(name)}.TextGrid", {"words": [], "phones": labels[name]}, 10.0)
    write_lhotse(folder / "a.jsonl.gz", corpus, {"phone": labels}, {})
    assert [path.is_file() for path in (folder / "grids").iterdir()] == [True]
    for written in ("a.ctm", "grids", "a.jsonl.gz"):
        assert read_labels(folder / written, corpus) == labels


def test_praatio_reads_our_textgrids(tmp_path):
    write_textgrid(tmp_path / "out/ann-1.TextGrid", {"phones": LABELS["ann-1"]}, 0.3)
    grid = praat.openTextgrid(str(tmp_path / "out/ann-1.TextGrid"), True, "error")
    assert [tuple(entry) for entry in grid.getTier("phones").entries] == [
        (0, 0.1, "ʃ"),
        (0.1, 0.15, ""),
        (0.15, 0.3, 'a"/$'),
    ]


@pytest.mark.parametrize("source", ["kaldi", "lhotse"])
def test_lhotse_validates_aligned_cuts_and_finds_the_labelled_samples(
    lhotse, segmented_dir, tmp_path, source
):
    manifest = write_manifest(tmp_path / "in.jsonl", [samples.cut("segmented/tape.wav")])
    corpus = read_corpus(segmented_dir if source == "kaldi" else manifest)
    write_lhotse(tmp_path / "out.jsonl.gz", corpus, {"phone": LABELS}, {"ann-2": -3.5, "bob-1": -np.inf})
    cuts = lhotse.load_manifest(tmp_path / "out.jsonl.gz")
    lhotse.validate(cuts, read_data=True)
    ((cut, supervision),) = ((cut, s) for cut in cuts for s in cut.supervisions if s.id == "ann-2")
    (item,) = supervision.alignment["phone"]
    audio = cut.recording.load_audio(offset=item.start, duration=item.duration)
    assert_array_equal(audio[0] * 32768, samples.noise(1.0)[8000:11200])
    assert (item.symbol, supervision.alignment_score) == ("<ع>", -3.5)


def test_aligned_cuts_of_features_without_audio_are_valid(lhotse, features_dir, tmp_path):
    write_lhotse(
        tmp_path / "out/cuts.jsonl", read_corpus(features_dir), {"phone": {"ann-1": [Label("a", 0, 0.12)]}}
    )
    cuts = lhotse.load_manifest(tmp_path / "out/cuts.jsonl")
    lhotse.validate(cuts, read_data=True)
    assert_array_equal(cuts["ann-1"].load_features(), samples.stored_matrices()["ann-1"])
