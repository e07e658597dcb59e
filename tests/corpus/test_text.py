import gzip
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus import limits
from kaldi_npb.corpus.text.lines import parse_seconds, read_fields, read_table, read_text
from kaldi_npb.errors import InputError

WORD = st.text(st.characters(categories=["Ll", "Lu", "Lo", "Nd", "Po", "Sm"]), min_size=1, max_size=6)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@given(
    st.lists(st.lists(WORD, max_size=4), min_size=1, max_size=5),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([" ", "\t", "   ", "\u00a0", "\u3000"]),
    st.booleans(),
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path_factory, rows, encoding, ending, space, packed):
    path = tmp_path_factory.getbasetemp() / "saved"
    content = ending.join(space.join([f"u{n}", *row]) + space for n, row in enumerate(rows)).encode(encoding)
    path.write_bytes(gzip.compress(content) if packed else content)
    expected = [
        [f"u{n}", *(unicodedata.normalize("NFC", word) for word in row)] for n, row in enumerate(rows)
    ]
    assert list(read_fields(path)) == list(enumerate(expected, 1))


def test_a_repeated_key_names_both_lines(tmp_path):
    (tmp_path / "text").write_text("a X\n\nb Y\na Z\n")
    with pytest.raises(InputError, match=r'text:4: "a" is already on line 1'):
        read_table(tmp_path / "text")


def test_marks_left_by_joining_files_are_dropped(tmp_path):
    (tmp_path / "text").write_bytes("a X\n".encode("utf-8-sig") + "b Y\n".encode("utf-8-sig"))
    assert read_table(tmp_path / "text") == {"a": (1, "X"), "b": (2, "Y")}


@pytest.mark.parametrize(
    ("word", "encoding", "named"), [("CAFÉ", "latin-1", "Latin-1"), ("你好", "gbk", "GB18030")]
)
def test_a_legacy_encoding_is_named_with_its_line(tmp_path, word, encoding, named):
    (tmp_path / "text").write_bytes(f"a ONE\nb {word}\n".encode(encoding))
    with pytest.raises(InputError, match=rf"text:2: .*{named}"):
        read_text(tmp_path / "text")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_past_the_limit_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "text").write_bytes(pack(b"a" * 1001))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "text")


def test_a_decimal_comma_is_read_unless_it_could_part_thousands():
    assert [parse_seconds(field, "here") for field in ("1,25", "0,125", "1e-2")] == [1.25, 0.125, 0.01]
    for field in ("1,250", "nan", "inf", "1:30", "1e99"):
        with pytest.raises(InputError, match="not a time"):
            parse_seconds(field, "here")
