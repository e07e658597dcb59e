"""The graph that decoding searches: the lexicon composed with a language model."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kaldi_npb.corpus.text.arpa import read_arpa
from kaldi_npb.corpus.text.lexicon import SENTENCE_END, SENTENCE_START
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.kaldi.fst import read_fst, write_fst
from kaldi_npb.kaldi.lang.directory import Lang, read_lang, write_lang
from kaldi_npb.kaldi.lang.lexicon_fst import word_loop
from kaldi_npb.kaldi.lang.reader import REMAKE
from kaldi_npb.kaldi.lang.symbols import write_rows


def decoding_graph(lang_folder: Path | Lang, arpa: Path | None = None) -> PhoneGraph:
    """`L_disambig.fst` composed with the ARPA model, else with `G.fst`, else with a loop over the words."""
    if isinstance(lang_folder, Lang):
        with tempfile.TemporaryDirectory(prefix="kaldi-npb-") as name:
            write_lang(lang_folder, Path(name))
            return decoding_graph(Path(name), arpa)
    lang = read_lang(lang_folder)
    source = arpa or lang_folder / "G.fst"
    with tempfile.TemporaryDirectory(prefix="kaldi-npb-") as name:
        work = Path(name)
        write_fst(read_fst(lang_folder / "L_disambig.fst"), work / "L.fst", sort_by_output=True)
        if arpa is not None:
            _write_language_model(arpa, lang, lang_folder, work)
        else:
            write_fst(read_fst(source) if source.exists() else word_loop(lang), work / "G.fst")
        graph = _compile(work, source)
    is_phone = np.array([bool(phone) for phone in lang.phones] + [False])
    is_word = np.zeros(len(lang.words) + 1, bool)
    is_word[list(lang.pronunciations)] = True
    graph = replace(
        graph,
        phones=graph.phones * is_phone.take(graph.phones, mode="clip"),
        words=graph.words * is_word.take(graph.words, mode="clip"),
    )
    if _has_empty_cycle(graph):
        raise InputError(
            f"{source}: with the lexicon, it has a cycle that reads no phone.\n"
            "Remove the grammar's cycles of epsilon and #0 arcs."
        )
    return graph


def _write_language_model(arpa: Path, lang: Lang, lang_folder: Path, work: Path) -> None:
    """Leaves kaldilm a file with nothing that it would misread: known words only, each named by its id."""
    model = read_arpa(arpa)
    spellings = lang.spellings(model.vocabulary)
    words_path = lang_folder / "words.txt"
    if not spellings:
        raise InputError(f"{arpa}: has none of the words in {words_path}.\nGive a model of those words.")
    if unknown := [word for word in model.vocabulary if word not in spellings]:
        log.info(
            f"{arpa}: {len(unknown)} word(s) are not in the lexicon and are left out: {some_of(unknown)}"
        )
    # Where the model tells words apart by case and the lexicon does not, the exact spelling wins.
    exact = {word for word, spelling in spellings.items() if word == spelling}
    ids = {word: lang.word_ids[to] for word, to in spellings.items() if word in exact or to not in exact}
    if "#0" not in lang.words:
        raise InputError(f"{words_path}: lacks #0, which an ARPA model needs for backing off.\n{REMAKE}")
    with open(work / "lm.arpa", "w", encoding="ascii") as file:
        file.writelines(model.respelled({word: f"w{number}" for word, number in ids.items()}).lines())
    marks = [("<eps>", 0), ("#0", lang.words.index("#0"))]
    marks += [(SENTENCE_START, len(lang.words)), (SENTENCE_END, len(lang.words) + 1)]
    write_rows(marks + [(f"w{number}", number) for number in sorted(set(ids.values()))], work / "words.txt")


def _compile(work: Path, source: Path) -> PhoneGraph:
    script = Path(__file__).with_name("compile_graph.py")
    job = subprocess.run(
        [sys.executable, "-P", script, work], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False
    )
    if not (work / "LG.fst").exists():
        said = " ".join(job.stderr.decode(errors="replace").strip().splitlines()[-3:])
        raise InputError(
            f"{source}: could not be composed with the lexicon ({said or f'status {job.returncode}'}).\n"
            "Check the grammar; if memory ran out, prune it."
        )
    determinised = (work / "small.fst").exists()
    try:
        graph = read_fst(work / ("small.fst" if determinised else "LG.fst"))
    except InputError:
        raise InputError(
            f"{source}: allows no sentence that the lexicon can pronounce.\n"
            "Make the grammar with this lang's words.txt."
        ) from None
    if not determinised:
        log.warning(f"{source}: the graph cannot be determinised, so decoding will be slower.")
    return graph


def _has_empty_cycle(graph: PhoneGraph) -> bool:
    sources, targets = graph.sources[graph.phones == 0], graph.targets[graph.phones == 0]
    nodes = len(graph.final_costs)
    links = coo_array((np.ones(len(sources)), (sources, targets)), shape=(nodes, nodes))
    return bool((sources == targets).any() or connected_components(links, connection="strong")[0] < nodes)
