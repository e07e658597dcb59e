"""Writes a Kaldi lang directory, all but its `topo`."""

import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_npb.files import write_text
from kaldi_npb.kaldi.fst import write_fst
from kaldi_npb.kaldi.lang.language import GUESSES, NO_OOV, POSITIONS, Lang, Lexicon, Pronunciation
from kaldi_npb.kaldi.lang.lexicon_fst import disambiguated, lexicon_graph, word_loop
from kaldi_npb.kaldi.lang.symbols import write_rows, write_symbols


def write_lang(lang: Lang, folder: Path) -> None:
    """Copies the directory that `lang` came from. Without one it builds one, whose `G.fst` is a word loop."""
    if lang.folder is None:
        _build(lang, folder)
    elif lang.folder.resolve() != folder.resolve():
        _copy(lang.folder, folder)
    if lang.guessed:
        guesses = ((lang.words[word], lang.pronunciations[word][0].phones) for word in lang.guessed)
        write_rows(sorted((word, *map(lang.base_name, phones)) for word, phones in guesses), folder / GUESSES)
    if lang.oov is not None or lang.folder is None:
        oov = lang.words.index(NO_OOV) if lang.oov is None else lang.oov
        write_text(folder / "oov.txt", f"{lang.words[oov]}\n")
        write_text(folder / "oov.int", f"{oov}\n")


def _copy(source: Path, folder: Path) -> None:
    """Takes the files at the top and in `phones/`, and so never `tmp/`, where mkgraph.sh keeps its caches."""
    for part in (".", "phones"):
        (folder / part).mkdir(parents=True, exist_ok=True)
        for name in sorted(os.listdir(source / part)):
            # Following links keeps EXP whole when it moves; new dates make mkgraph.sh build again.
            if (source / part / name).is_file() and name != "topo" and not name.startswith("."):
                shutil.copyfile(source / part / name, folder / part / name)


def _build(lang: Lang, folder: Path) -> None:
    lexicon: Lexicon = [(word, each) for word, variants in lang.pronunciations.items() for each in variants]
    if lang.oov is None:
        lexicon.append((lang.words.index(NO_OOV), Pronunciation((_silent_word_phone(lang),))))
    backoff = len(lang.phones)
    marked, silence_symbol = disambiguated(lexicon, backoff + 1)
    symbols = [*lang.phones, *(f"#{number}" for number in range(silence_symbol - backoff + 1))]
    word_backoff = lang.words.index("#0")
    write_symbols(symbols, folder / "phones.txt")
    write_symbols(lang.words, folder / "words.txt")
    write_fst(lexicon_graph(lang, lexicon), folder / "L.fst", sort_by_output=True)
    with_symbols = lexicon_graph(lang, marked, silence_symbol, (backoff, word_backoff))
    write_fst(with_symbols, folder / "L_disambig.fst", sort_by_output=True)
    write_fst(word_loop(lang), folder / "G.fst")
    _write_phone_sets(lang, symbols, folder / "phones")
    _write_align_lexicon(lang, lexicon, folder / "phones")
    for name, value in ((".txt", "#0"), ("_phones.int", backoff), ("_words.int", word_backoff)):
        write_text(folder / f"phones/wdisambig{name}", f"{value}\n")


def _silent_word_phone(lang: Lang) -> int:
    silence = lang.optional_silence or min(lang.silence_phones)
    return lang.phones.index(lang.phones[silence] + "_S") if lang.position_dependent else silence


def _write_phone_sets(lang: Lang, symbols: Sequence[str], folder: Path) -> None:
    def write(name: str, rows: Iterable[Sequence[int | str]]) -> None:
        """Whole numbers in the rows are phones."""
        rows = list(rows)
        write_rows(rows, folder / f"{name}.int")
        named = ([symbols[field] if isinstance(field, int) else field for field in row] for row in rows)
        write_rows(named, folder / f"{name}.txt")

    phones = range(1, len(lang.phones))
    lists = {
        "silence": sorted(lang.silence_phones),
        "context_indep": sorted(lang.silence_phones),
        "nonsilence": [phone for phone in phones if phone not in lang.silence_phones],
        "optional_silence": [lang.optional_silence] if lang.optional_silence else [],
        "disambig": list(range(len(lang.phones), len(symbols))),
    }
    for name, members in lists.items():
        write(name, ([phone] for phone in members))
        write_text(folder / f"{name}.csl", ":".join(map(str, members)) + "\n")
    write("sets", lang.units.values())
    write("roots", (("shared", "split", *row) for row in lang.units.values()))
    write("extra_questions", map(sorted, lang.questions))
    if lang.position_dependent:
        write("word_boundary", ((phone, POSITIONS.get(symbols[phone][-2:], "nonword")) for phone in phones))


def _write_align_lexicon(lang: Lang, lexicon: Lexicon, folder: Path) -> None:
    entries = [(word, variant.phones) for word, variant in lexicon]
    entries += [(0, (lang.optional_silence,))] if lang.optional_silence else []
    named = sorted(
        ([lang.words[word]] * 2 + [lang.phones[phone] for phone in phones], [word, word, *phones])
        for word, phones in entries
    )
    write_rows((names for names, _ in named), folder / "align_lexicon.txt")
    write_rows((ids for _, ids in named), folder / "align_lexicon.int")
