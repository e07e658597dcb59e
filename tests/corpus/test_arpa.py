import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.text.arpa import LanguageModel, Score, read_arpa
from kaldi_npb.errors import InputError
from tests.kaldi.samples import ARPA


def read(folder, content):
    (folder / "lm").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_arpa(folder / "lm")


@pytest.mark.parametrize(
    "content",
    [
        "Made by a toolkit.\nThe \\data\\ mark starts it.\n\n" + ARPA,
        ARPA.replace("\n", "\n\n"),
        ARPA.replace("\n", "\r\n"),
        ARPA.replace(" ", " \t"),
        ARPA.replace("-99", "-inf"),
        gzip.compress(ARPA.encode(), mtime=0),
        ARPA.encode("utf-16"),
    ],
    ids=range(7),
)
def test_ordinary_files_read_the_same(tmp_path, content):
    model = read(tmp_path, content)
    assert model == read(tmp_path, ARPA)
    assert (model.orders[0]["CAT",], model.orders[1]["CAT", "AT"]) == ((-0.5, -0.25), (-0.2, 0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARPA[: ARPA.index("-0.3 AT")], "cut short"),
        (ARPA.replace("-0.3 AT </s>\n", ""), "counts 3 2-grams, but the file lists 2"),
        (ARPA.replace("-0.9", "nan"), "lm:10: expected a log probability"),
        (ARPA.replace("-0.6 </s>", "-0.6 END"), "no unigram for </s>"),
        ("CAT AT\n", "ARPA format"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


words, logs = st.sampled_from(["a", "ʃ", "-1.5", "\\x"]), st.floats(-99, 0)


@given(
    st.dictionaries(st.tuples(words), st.builds(Score, logs, logs)),
    st.dictionaries(st.tuples(words, words), st.builds(Score, logs, st.just(0.0))),
)
def test_a_written_model_reads_back(tmp_path_factory, unigrams, bigrams):
    model = LanguageModel([unigrams | {("<s>",): Score(-99), ("</s>",): Score(-1)}, bigrams])
    assert read(tmp_path_factory.mktemp("lm"), "".join(model.lines())) == model
