"""Reads damaged copies of sample files under a memory cap: `python -m tests.kaldi.damage FOLDER COPIES`."""

import gzip
import logging
import re
import resource
import signal
import sys
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from kaldi_npb.corpus.text.arpa import read_arpa
from kaldi_npb.errors import InputError
from kaldi_npb.graph.grammar import decoding_graph
from kaldi_npb.hmm.checks import model_problem
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.alignments import read_alignments
from kaldi_npb.kaldi.export import ExportOptions, write_experiment
from kaldi_npb.kaldi.fst import read_fst
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import read_lang
from kaldi_npb.kaldi.model.transitions import TransitionModel
from kaldi_npb.kaldi.validate import lang_problems
from tests.kaldi import samples

MEMORY, SECONDS_EACH = 2 * 2**30, 30
ODD_BYTES = [
    b"\xff\xff\xff\x7f",
    b"\xff\xff\xff\xff",
    b"\0\0\0\0",
    b"\0\0\xc0\x7f",
    b"\0\0\0\x80",
    b"\1\0\0\0",
]
ODD_WORDS = [
    b"nan",
    b"-inf",
    b"-1",
    b"0",
    b"2",
    b"1e300",
    b"1e-40",
    b"2147483647",
    b"9" * 5000,
    b"]",
    b"#0",
    b"",
]


def damaged(content, rng):
    # Half the damage falls near the start, where the sizes are.
    start = int(rng.integers(len(content) if rng.random() < 0.5 else min(len(content), 700)))
    end = start + int(rng.geometric(0.1))
    words = list(re.finditer(rb"\S+", content[start : start + 200]))
    match rng.integers(7):
        case 0:
            return content[:start]
        case 1:
            return content[:start] + content[end:]
        case 2:
            return content[:end] + content[start:]
        case 3:
            return content[:start] + bytes([content[start] ^ 1 << rng.integers(8)]) + content[start + 1 :]
        case 4 | 5 if len(words) > 1:
            odd = ODD_WORDS[rng.integers(len(ODD_WORDS))]
            return content[: start + words[1].start()] + odd + content[start + words[1].end() :]
    return content[:start] + ODD_BYTES[rng.integers(len(ODD_BYTES))] + content[start + 4 :]


def check_model(folder, lang):
    model = import_model(folder, lang)
    assert model_problem(model) is None, model_problem(model)
    assert np.isfinite(TransitionModel(model).table.log_probabilities).all()


def check_lang(path):
    lang = read_lang(path)
    phones = {phone for row in lang.units.values() for phone in row}
    for word, variants in lang.pronunciations.items():
        assert lang.words[word]
        assert all(
            each.phones and phones.issuperset(each.phones) and 0 < each.probability <= 1 for each in variants
        )
    assert 0 <= lang.silence_probability < 1


def check_graph(graph):
    assert max(graph.sources.max(initial=0), graph.targets.max(initial=0)) < len(graph.final_costs)
    assert np.isfinite(graph.costs).all()


def check_arpa(path):
    assert np.isfinite([score for grams in read_arpa(path).orders for score in grams.values()]).all()


def cases(folder):
    """Each file, the check that reads it, and its share of the copies."""
    lang = samples.small_lang(folder)
    text, binary, arpa, lang_folder = (
        folder / "text",
        folder / "binary",
        folder / "lm.arpa",
        folder / "text/lang",
    )
    pipeline = Pipeline(1, splice=(1, 1), transform=np.eye(2, 4))
    model = samples.random_model(lang, 1, context=True, pipeline=pipeline)
    samples.write_exp(text, model, lang)
    write_experiment(model, lang, binary, ExportOptions(binary=True))
    arpa.write_text(samples.ARPA)
    (text / "ali.1.gz").write_bytes(gzip.decompress((text / "ali.1.gz").read_bytes()))
    for exp in (text, binary):
        for name, share in (
            ("final.mdl", 2),
            ("tree", 1),
            ("final.mat", 0.1),
            ("final.occs", 0.1),
            ("splice_opts", 0.1),
        ):
            yield exp / name, lambda exp=exp: check_model(exp, lang), share
    yield text / "ali.1.gz", lambda: read_alignments(text), 0.5
    yield folder / "words.dic", lambda: check_lang(folder / "words.dic"), 2
    for name in (
        "phones.txt",
        "words.txt",
        "L.fst",
        "oov.txt",
        "phones/sets.int",
        "phones/align_lexicon.int",
    ):
        yield lang_folder / name, lambda: check_lang(lang_folder), 0.7
    for name in ("topo", "phones.txt", "phones/roots.txt", "phones/silence.int"):
        yield lang_folder / name, lambda: lang_problems(lang_folder), 0.2
    yield lang_folder / "G.fst", lambda: check_graph(read_fst(lang_folder / "G.fst")), 2
    yield arpa, lambda: check_arpa(arpa), 2
    yield arpa, lambda: check_graph(decoding_graph(lang_folder, arpa)), 0.1
    for name in ("G.fst", "L_disambig.fst"):
        yield lang_folder / name, lambda: check_graph(decoding_graph(lang_folder)), 0.05


def main(folder, copies):
    logging.disable()
    warnings.simplefilter("error")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    outcomes, rng = Counter(), np.random.default_rng(copies)
    for path, check, share in cases(folder):
        original = path.read_bytes()
        check()
        for _ in range(round(share * copies)):
            path.write_bytes(damaged(original, rng))
            signal.alarm(SECONDS_EACH)
            try:
                check()
                outcomes["read"] += 1
            except InputError as error:
                outcomes["refused" if str(folder) in str(error) else f"no file named: {error}"] += 1
            except Exception:
                outcomes[f"{path.name}: {traceback.format_exc(limit=-2)[-600:]}"] += 1
        path.write_bytes(original)
    for outcome, count in outcomes.items():
        print(count, outcome)
    return outcomes.keys() != {"read", "refused"}


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
