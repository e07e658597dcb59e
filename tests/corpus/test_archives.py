import gzip
import os
import pickle
import struct
import subprocess

import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.corpus.kaldi.archives import (
    read_ark,
    read_int_vectors,
    read_located,
    read_matrix,
    write_int_vectors,
    write_matrices,
)
from kaldi_npb.corpus.streams import Locator
from kaldi_npb.errors import InputError
from tests.corpus.samples import matrix_entry

KEYS = st.text("aZ09-_é/$ʃ", min_size=1, max_size=8)
MATRICES = arrays(
    st.sampled_from(["f4", "f8"]), array_shapes(max_dims=2), elements=st.floats(-1e6, 1e6, width=32)
)
MATRIX = np.arange(60, dtype="f4").reshape(10, 6)


def located(folder, entry):
    return read_located(Locator(folder, True).locate(entry, "feats.scp:1"), "utterance a")


@given(
    st.dictionaries(KEYS, MATRICES, max_size=3),
    st.sampled_from(["ark,scp", "ark,t,scp"]),
    st.sampled_from(["", ".gz"]),
)
def test_written_matrices_read_back_in_order_and_by_index(tmp_path_factory, matrices, kind, suffix):
    folder = tmp_path_factory.getbasetemp()
    write_matrices(f"{kind}:{folder}/m.ark{suffix},{folder}/m.scp", matrices.items())
    read = dict(read_ark(folder / f"m.ark{suffix}"))
    assert list(read) == list(matrices)
    for key, entry in map(str.split, (folder / "m.scp").read_text().splitlines()):
        assert_array_equal(read[key].astype(matrices[key].dtype), matrices[key], strict=True)
        assert_array_equal(located(folder, entry), read[key])


@given(st.dictionaries(KEYS, st.lists(st.integers(-(2**31), 2**31 - 1), max_size=5), max_size=4))
def test_integer_vectors_read_back_from_binary_and_text(tmp_path_factory, vectors):
    folder = tmp_path_factory.getbasetemp()
    write_int_vectors(folder / "ali.gz", ((key, np.array(values, int)) for key, values in vectors.items()))
    (folder / "ali.txt").write_text("".join(" ".join(map(str, [k, *v])) + "\r\n" for k, v in vectors.items()))
    for name in ("ali.gz", "ali.txt"):
        assert {key: values.tolist() for key, values in read_int_vectors(folder / name)} == vectors


def test_kaldis_alignments_are_written_back_byte_for_byte(shared, tmp_path):
    original = shared / "kaldi/exp/mono/ali.1.gz"
    for name in ("a.gz", "b.gz"):
        write_int_vectors(tmp_path / name, read_int_vectors(original))
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == gzip.decompress(original.read_bytes())
    assert (tmp_path / "a.gz").read_bytes() == (tmp_path / "b.gz").read_bytes()
    assert (tmp_path / "a.gz").read_bytes()[4:8] == bytes(4)  # gzip's time stamp


@pytest.mark.parametrize(
    ("name", "error"), [("txt", 1e-4), ("CM.ark", 0.6), ("CM2.ark", 2e-3), ("CM3.ark", 0.4)]
)
def test_kaldis_text_and_compressed_archives_equal_its_binary_one(shared, name, error):
    exact, other = (dict(read_ark(shared / f"kaldi/features/mfcc.{suffix}")) for suffix in ("ark", name))
    assert list(other) == list(exact) and len(exact) == 3
    for key in exact:
        assert_allclose(other[key], exact[key], atol=error)


@pytest.mark.parametrize("method", [2, 3, 5])
def test_compressed_matrices_are_read_within_their_error(tmp_path, method):
    kaldiio.save_ark(str(tmp_path / "c.ark"), {"a": MATRIX}, compression_method=method)
    assert_allclose(dict(read_ark(tmp_path / "c.ark"))["a"], MATRIX, atol=59 / 255)


def test_text_that_kaldiio_misreads_is_read(tmp_path):
    (tmp_path / "t.ark").write_bytes(b"\xef\xbb\xbfa  [\r\n 0 1.5\r\n 2 3 ]\r\n\r\nb\t[ 0 1.5 ] c [ ]")
    assert {k: m.tolist() for k, m in read_ark(tmp_path / "t.ark")} == {
        "a": [[0, 1.5], [2, 3]],
        "b": [0, 1.5],
        "c": [],
    }


def test_a_text_archive_in_utf_16_is_read(tmp_path):
    (tmp_path / "t.ark").write_text("a [\n 1 2.5 ]\n", "utf-16")
    assert dict(read_ark(tmp_path / "t.ark"))["a"].tolist() == [[1, 2.5]]


def test_empty_binary_matrices_do_not_disturb_the_next(tmp_path):
    entries = [
        b"a " + matrix_entry(np.zeros((0, 0))),
        b"b \0BCM \1" + bytes(19),
        b"c " + matrix_entry(MATRIX),
    ]
    (tmp_path / "e.ark").write_bytes(b"".join(entries))
    assert {key: matrix.size for key, matrix in read_ark(tmp_path / "e.ark")} == {"a": 0, "b": 0, "c": 60}


def test_a_bare_matrix_or_vector_is_read(tmp_path):
    (tmp_path / "final.mat").write_bytes(matrix_entry(MATRIX))
    (tmp_path / "final.occs").write_text(" [ 3 4.5 ]\n")
    assert_array_equal(read_matrix(tmp_path / "final.mat"), MATRIX)
    assert read_matrix(tmp_path / "final.occs").tolist() == [3, 4.5]


def test_ranges_include_both_ends(tmp_path):
    (tmp_path / "a.ark").write_bytes(b"a " + matrix_entry(MATRIX))
    assert_array_equal(located(tmp_path, "a.ark:2[0:8,2:5]"), MATRIX[:9, 2:6])
    assert_array_equal(located(tmp_path, "a.ark:2[:,1:1]"), MATRIX[:, 1:2])
    assert_array_equal(located(tmp_path, "a.ark:2[7:12]"), MATRIX[7:])  # Kaldi allows three rows too many
    for part in ("7:13", "3:2", "0:1,0:6", "-1:3", "0:8:2"):
        with pytest.raises(InputError, match="does not fit"):
            located(tmp_path, f"a.ark:2[{part}]")


def test_every_truncation_is_an_error(tmp_path):
    whole = b"utt " + matrix_entry(MATRIX[:2])
    for size in range(1, len(whole)):
        (tmp_path / "cut.ark").write_bytes(whole[:size])
        with pytest.raises(InputError, match="utterance utt" if size > 3 else "cut short"):
            list(read_ark(tmp_path / "cut.ark"))


@pytest.mark.parametrize(
    "entry",
    [
        b"\0BFM " + struct.pack("<bibi", 4, 2**31 - 1, 4, 13),
        b"\0BFM " + struct.pack("<bibI", 4, 13, 4, 2**31),
        b"\0BCM " + struct.pack("<ffii", 0, 1, 2**24, 2**20),
    ],
)
def test_a_false_header_is_refused(tmp_path, entry):
    (tmp_path / "big.ark").write_bytes(b"a " + entry)
    with pytest.raises(InputError, match="utterance a: the header claims"):
        list(read_ark(tmp_path / "big.ark"))


def test_a_pickle_is_refused_unread(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "p.ark").write_bytes(b"a PKL" + pickle.dumps(Payload()))
    with pytest.raises(InputError, match="pickle"):
        list(read_ark(tmp_path / "p.ark"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "entry", [b"NPY\1\2", b"RIFF1234WAVE", b"\0B\4\1\0\0\0\4\1\0\0\0", b"[ 1 0.5 ] [ 2 0.5 ]\n"]
)
def test_entries_of_other_kinds_are_refused(tmp_path, entry):
    (tmp_path / "o.ark").write_bytes(b"a " + entry)
    with pytest.raises(InputError):
        list(read_ark(tmp_path / "o.ark"))


def test_pipes_are_written_and_read(tmp_path, capfdbinary):
    write_matrices(f"ark:| gzip > {tmp_path}/p.gz", [("a", MATRIX)])
    assert_array_equal(dict(read_ark(f"gunzip -c {tmp_path}/p.gz |"))["a"], MATRIX)
    write_matrices("ark:-", [("a", MATRIX)])
    assert capfdbinary.readouterr().out == b"a " + matrix_entry(MATRIX)


def test_a_failing_pipe_is_an_error_with_its_output():
    command = "printf 'no %s' luck >&2; exit 3"
    with pytest.raises(InputError, match=r"status 3\.\nno luck"):
        list(read_ark(f"{command} |"))
    with pytest.raises(InputError, match=r"status 3\.\nno luck"):
        write_matrices(f"ark:| {command}", [("a", np.zeros((1000, 1000)))])


def test_a_failed_write_leaves_the_old_archive(tmp_path):
    (tmp_path / "m.ark").write_text("old")
    with pytest.raises(InputError, match="cannot be a key"):
        write_matrices(f"ark,scp:{tmp_path}/m.ark,{tmp_path}/m.scp", [("a", MATRIX), ("b c", MATRIX)])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"m.ark": "old"}


@pytest.mark.parametrize("wspecifier", ["m.ark", "ark:", "scp:m.scp", "ark,scp:m.ark", "ark,scp:-,m.scp"])
def test_a_bad_wspecifier_is_explained(wspecifier):
    with pytest.raises(InputError, match="ark,t:FILE"):
        write_matrices(wspecifier, [])


@pytest.mark.parametrize("kind", ["ark", "ark,t"])
def test_kaldi_reads_what_we_write(kaldi_root, tmp_path, kind):
    write_matrices(f"{kind},scp:{tmp_path}/m.ark,{tmp_path}/m.scp", [("a", MATRIX / 7), ("b", MATRIX[:1])])
    command = [kaldi_root / "src/featbin/copy-feats", f"scp:{tmp_path}/m.scp", "ark:-"]
    copied = subprocess.run(command, capture_output=True, check=True).stdout
    assert copied == b"a " + matrix_entry(MATRIX / 7) + b"b " + matrix_entry(MATRIX[:1])
