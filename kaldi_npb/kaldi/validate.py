"""Everything that is wrong with data, a lang or an experiment directory, found in one pass."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldi_npb.corpus.folder.read import is_audio_folder
from kaldi_npb.corpus.lhotse.manifests import is_manifest
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.text.lexicon import read_lexicon
from kaldi_npb.corpus.text.lines import collecting, read_fields, read_text
from kaldi_npb.corpus.validate import data_problems
from kaldi_npb.errors import InputError, some_of
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.alignments import archives_in, read_job
from kaldi_npb.kaldi.feature_options import read_pipeline
from kaldi_npb.kaldi.fst import read_fst
from kaldi_npb.kaldi.importer import import_model, read_occupancy
from kaldi_npb.kaldi.lang.directory import is_lang_folder, read_lang
from kaldi_npb.kaldi.lang.for_corpus import means_letters, unknown_words
from kaldi_npb.kaldi.lang.prepare_lang import lexicon_in
from kaldi_npb.kaldi.lang.reader import REMAKE, read_sets
from kaldi_npb.kaldi.lang.symbols import read_phones, read_symbols
from kaldi_npb.kaldi.model.gmms import read_gmms
from kaldi_npb.kaldi.model.topology import hmms_by_phone, read_topo
from kaldi_npb.kaldi.model.transition_table import TransitionTable, read_table
from kaldi_npb.kaldi.model.transitions import TransitionModel
from kaldi_npb.kaldi.model.tree_file import read_tree
from kaldi_npb.kaldi.streams import Reader

T = TypeVar("T")

_PHONE_LISTS = ("silence", "nonsilence", "optional_silence", "context_indep", "disambig")
_PHONE_TABLES = ("sets", "roots", "extra_questions")


def problems_in(path: Path, lang: Path | None = None, allow_commands: bool = True) -> tuple[str, list[str]]:
    """What kind of thing `path` is, and its problems."""
    if not path.exists():
        raise InputError(f"{path}: does not exist.\nName data, a lang or an experiment directory.")
    if any((path / name).exists() for name in ("final.npb", "final.mdl", "tree")):
        return "model", experiment_problems(path, lang)
    is_lang = is_lang_folder(path) or lexicon_in(path) or (path.is_file() and not is_manifest(path))
    if is_lang and not is_audio_folder(path):
        return "lang", lang_problems(path)
    problems = data_problems(path, allow_commands)
    if lang is not None and not means_letters(lang):
        problems += lang_problems(lang)
        with suppress(InputError):  # both lists above hold what stops these two from being read
            problems += unknown_words(read_lang(lang), read_corpus(path, allow_commands))
    return "data", problems


def lang_problems(path: Path) -> list[str]:
    """One message for each problem in a lang directory, a dict directory or a lexicon."""
    problems: list[str] = []
    if is_lang_folder(path):
        _check_lang_folder(path, problems)
    elif lexicon := lexicon_in(path) if path.is_dir() else path:
        _attempt(problems, read_lexicon, lexicon, problems)
    _attempt(problems, read_lang, path)
    return list(dict.fromkeys(problems))


def experiment_problems(exp: Path, lang: Path | None = None) -> list[str]:
    """One message for each problem. `lang` is the lang that later stages will use, by default the model's."""
    problems: list[str] = []
    is_ours = (exp / "final.npb").exists()
    if lang is None and (is_ours or (exp / "lang").exists()):
        lang = exp / "lang"
    if lang is not None:
        problems += lang_problems(lang)
    _attempt(problems, read_tree, exp / "tree")
    model = _attempt(problems, load_model, exp / "final.npb") if is_ours else None
    table = _check_final_mdl(exp, problems)
    if table is not None:
        _check_alignments(exp, table, problems)
        for topo in [exp / "topo"] + ([lang / "topo"] if lang else []):
            topology = _attempt(problems, read_topo, topo) if topo.exists() else None
            if topology and hmms_by_phone(topology) != table.hmms:
                fix = f"Use {exp / 'lang'} as it was written." if is_ours else "Use the model's own lang."
                problems.append(
                    f"{topo}: is not the topology of {exp / 'final.mdl'}, so convert-ali would invent paths "
                    f"in the next stage.\n{fix}"
                )
        ours = _attempt(problems, TransitionModel, model) if model else None
        if ours and not np.array_equal(ours.table.tuples[:, ::2], table.tuples[:, ::2]):
            problems.append(
                f"{exp}: final.mdl and final.npb are different models.\nRun: kaldi-npb export {exp} {exp}"
            )
    if lang is not None and not problems:
        with collecting(problems):
            import_model(exp, read_lang(lang))  # holds the tree, the model and the lang against each other
    return list(dict.fromkeys(problems))


def _attempt(problems: list[str], function: Callable[..., T], *arguments: object) -> T | None:
    with collecting(problems):
        return function(*arguments)
    return None


def _check_lang_folder(folder: Path, problems: list[str]) -> None:
    phones = _attempt(problems, read_symbols, folder / "phones.txt")
    words = _attempt(problems, read_symbols, folder / "words.txt")
    for name, table in (("phones.txt", phones), ("words.txt", words)):
        named = [symbol for symbol in table or () if symbol]
        if len(set(named)) < len(named):
            problems.append(f"{folder / name}: gives a symbol two ids.\n{REMAKE}")
    for name, inputs in (("L.fst", phones), ("L_disambig.fst", phones), ("G.fst", words)):
        if name != "G.fst" or (folder / name).exists():
            _attempt(problems, _check_fst, folder / name, inputs, words)
    if words:
        _attempt(problems, _check_twins, folder / "oov", words, (".int",))
    topology = _attempt(problems, read_topo, folder / "topo") if (folder / "topo").exists() else ()
    if topology == ():
        problems.append(f"{folder / 'topo'}: is missing.\n{REMAKE}")
    if not phones:
        return
    for name in _PHONE_LISTS + _PHONE_TABLES:
        forms = (".int", ".csl") if name in _PHONE_LISTS else (".int",)
        _attempt(problems, _check_twins, folder / "phones" / name, phones, forms)
    real = read_phones(folder / "phones.txt")
    _attempt(problems, read_sets, folder, real)
    spoken = {phone for phone, name in enumerate(real) if phone and name}
    if topology and (odd := sorted(spoken ^ hmms_by_phone(topology).keys())):
        problems.append(
            f"{folder / 'topo'}: differs from phones.txt in the ids {some_of([*map(str, odd)])}.\n{REMAKE}"
        )


def _check_fst(path: Path, inputs: tuple[str, ...] | None, outputs: tuple[str, ...] | None) -> None:
    graph = read_fst(path)
    for labels, table in ((graph.phones, inputs), (graph.words, outputs)):
        if table and labels.max(initial=0) >= len(table):
            raise InputError(f"{path}: has the label {labels.max()}, which names no symbol.\n{REMAKE}")


def _check_twins(stem: Path, symbols: tuple[str, ...], forms: tuple[str, ...]) -> None:
    """The .int and .csl files must spell what the .txt file does."""
    ids = {name: str(number) for number, name in enumerate(symbols)}
    flags = 2 if stem.name == "roots" else 0  # "shared split"
    rows = [row for _, row in read_fields(stem.with_suffix(".txt"))]
    expected = [row[:flags] + [ids.get(name, "") for name in row[flags:]] for row in rows]
    for form in forms:
        lines = read_text(stem.with_suffix(form)).replace(":", "\n").split("\n")
        if [fields for line in lines if (fields := line.split())] != expected:
            raise InputError(f"{stem.with_suffix(form)}: does not match {stem.name}.txt.\n{REMAKE}")


def _check_final_mdl(exp: Path, problems: list[str]) -> TransitionTable | None:
    table = None
    with collecting(problems):
        source = Reader(exp / "final.mdl")
        table = read_table(source)
        gmms = read_gmms(source)
        if table.tuples[:, 2].max() + 1 != len(gmms):
            raise source.error("the transitions and the mixtures count different numbers of pdfs")
        _attempt(problems, read_pipeline, exp, gmms[0].means.shape[1])
        read_occupancy(exp / "final.occs", len(gmms))
    return table


def _check_alignments(exp: Path, table: TransitionTable, problems: list[str]) -> None:
    archives = archives_in(exp)
    with collecting(problems):
        if archives and read_text(exp / "num_jobs").strip() != str(len(archives)):
            raise InputError(f"{exp / 'num_jobs'}: does not count the ali.N.gz files.\nAlign the data again.")
    for path in archives:
        with collecting(problems):
            list(read_job(path, table))
