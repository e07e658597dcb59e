import codecs
import unicodedata

import pytest

from kaldi_npb.corpus.text.lexicon import read_lexicon
from kaldi_npb.errors import InputError

CLEAN = "CAFÉ k a f e\nA a\nA e i\n"
MEANT = {("CAFÉ", "k a f e", 1.0), ("A", "a", 1.0), ("A", "e i", 1.0)}


def read(tmp_path, content, name="words.dic"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return {(each.word, " ".join(each.phones), each.probability) for each in read_lexicon(tmp_path / name)}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.replace(" ", "\t").replace("\n", "  \n\n"),
        CLEAN.strip(),
        "".join(sorted(CLEAN.splitlines(keepends=True), reverse=True)),
        CLEAN.replace("A ", "A\u00a0").replace("É ", "É\u3000"),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN + "A a\n<s> SIL\n</s> SIL\n",
        ";;; A comment\nCAFÉ  k a f e # place, french\nA(2)   e i\nA  a\n",
    ],
)
def test_ordinary_lexicons_read_the_same(tmp_path, content):
    assert read(tmp_path, content) == MEANT


@pytest.mark.parametrize(
    "content", ["A 1 a\nA 0.5 e i\n", "A a\nA\t0.5\t0.1\t1.2\t0.9\te i\n", "A 1,0 a\nA 5e-1 e i\n"]
)
def test_probabilities_are_read_whatever_the_files_name(tmp_path, content):
    assert read(tmp_path, content) == {("A", "a", 1.0), ("A", "e i", 0.5)}


def test_odd_names_stay_what_they_are(tmp_path):
    expected = {("F(2)", "1 2", 1.0), ("#", "h a S", 1.0), ("ع", '/ $ "', 1.0), ("NAN", "nan 3", 1.0)}
    assert read(tmp_path, "".join(f"{word} {phones}\n" for word, phones, _ in expected)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A 1 a\nB\n", ':2: "B" has no phones'),
        ("A 1.5 a\n", ':1: "1.5" is not a pronunciation probability'),
        ("A a\n", ':1: "a" is not a pronunciation probability'),
        ("A 1 a #1\n", ":1: Kaldi reserves"),
        ("\n", "holds no words"),
        ("CAFÉ 1 k\n".encode("latin-1"), "Latin-1"),
    ],
)
def test_a_bad_line_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"lexiconp.txt.*{message}"):
        read(tmp_path, content, "lexiconp.txt")
