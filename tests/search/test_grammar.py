import gzip
import math

import pytest

from kaldi_npb.errors import InputError
from kaldi_npb.graph.grammar import decoding_graph
from kaldi_npb.kaldi.fst import graph_of, read_fst, write_fst
from kaldi_npb.kaldi.lang.directory import read_lang, write_lang
from tests.kaldi.samples import ARPA, path_cost, small_lang


@pytest.fixture
def folder(tmp_path):
    write_lang(small_lang(tmp_path, oov="<UNK>"), tmp_path / "lang")
    return tmp_path / "lang"


def log10_probability(graph, folder, sentence):
    """Less the lexicon's half for each place where silence might have been."""
    lang = read_lang(folder)
    words = [lang.word_ids[word] for word in sentence.split()]
    phones = [phone for word in words for phone in lang.pronunciations[word][0].phones]
    return -(path_cost(graph, phones, words) - (len(words) + 1) * math.log(2)) / math.log(10)


@pytest.mark.parametrize(
    "content",
    [
        ARPA.encode(),
        gzip.compress(("Prose first.\n" + ARPA).replace("\n", "\r\n").encode()),
        ARPA.lower().encode(),
        ARPA.replace("1=5", "1=6")
        .replace("2=3", "2=4")
        .replace("-0.9", "-1 DOG -1\n-0.9")
        .replace("-0.2 ", "-1 DOG AT\n-0.2 ")
        .encode(),
    ],
    ids=["clean", "gzip with prose and CRLF", "lower case", "unknown words"],
)
def test_sentences_cost_what_the_arpa_model_says(folder, content, capfd):
    (folder / "lm").write_bytes(content)
    graph = decoding_graph(folder, folder / "lm")
    assert log10_probability(graph, folder, "CAT AT") == pytest.approx(-0.1 - 0.2 - 0.3, abs=0.01)
    backed_off = (-0.5 - 0.9) + -0.5 + (-0.25 - 0.6)
    assert log10_probability(graph, folder, "TACK CAT") == pytest.approx(backed_off, abs=0.01)
    assert log10_probability(graph, folder, "TAC") == -math.inf
    assert graph.phones.max() < len(read_lang(folder).phones)
    assert not capfd.readouterr().out


def test_without_a_grammar_the_real_words_are_equally_likely(folder):
    (folder / "G.fst").unlink()
    graph = decoding_graph(folder)
    assert log10_probability(graph, folder, "TAC TACK A") == pytest.approx(4 * math.log10(1 / 7), abs=0.01)
    assert read_lang(folder).oov not in graph.words


def test_the_graph_has_the_size_of_mkgraphs(shared):
    folder = shared / "kaldi/data/lang"
    ours, theirs = decoding_graph(folder), read_fst(folder / "tmp/LG.fst")
    assert (len(ours.sources), len(ours.final_costs)) == (len(theirs.sources), len(theirs.final_costs))


def test_a_grammar_that_cannot_be_determinised_is_used_as_it_is(folder, caplog):
    ids = read_lang(folder).word_ids
    write_fst(
        graph_of([(0, 1, ids["CAT"], ids[word], 0) for word in ("CAT", "AT")], {1: 0}), folder / "G.fst"
    )
    assert log10_probability(decoding_graph(folder), folder, "CAT") == pytest.approx(0, abs=0.01)
    assert "cannot be determinised" in caplog.text


def test_grammars_that_would_stop_or_trap_the_search_are_refused(folder):
    write_fst(graph_of([(0, 1, 999, 999, 0)], {1: 0}), folder / "G.fst")
    with pytest.raises(InputError, match="allows no sentence"):
        decoding_graph(folder)
    backoff = read_lang(folder).words.index("#0")
    write_fst(graph_of([(0, 0, backoff, 0, 1)], {0: 0}), folder / "G.fst")
    with pytest.raises(InputError, match="cycle"):
        decoding_graph(folder)
    with pytest.raises(InputError, match=r"missing\.arpa"):
        decoding_graph(folder, folder / "missing.arpa")
