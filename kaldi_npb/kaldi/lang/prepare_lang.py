"""Numbers the phones and words of a lexicon as Kaldi's `prepare_lang.sh` does."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_npb.corpus.g2p.letters import base_letter
from kaldi_npb.corpus.text.lexicon import (
    EPSILON,
    SENTENCE_END,
    SENTENCE_START,
    Entry,
    check_phone_name,
    is_disambiguation,
    read_lexicon,
)
from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.errors import InputError, log
from kaldi_npb.kaldi.lang.language import NO_OOV, POSITIONS, Lang, Pronunciation, by_word, is_mark

_LEXICON_NAMES = ("lexiconp.txt", "lexicon.txt", "lexiconp_silprob.txt")

_SILENCE_NAMES = {"sil", "<sil>"}
_NOISE_NAMES = {"spn", "nsn", "<spn>", "<nsn>"}
_RARE_LETTER = 20  # occurrences

Rows = list[tuple[str, ...]]


@dataclass(frozen=True)
class _Inventory:
    """The phone files of a dict directory. The phones of one row share a unit."""

    silence: Rows
    speech: Rows
    optional_silence: str
    questions: Sequence[tuple[str, ...]] = ()

    @property
    def phones(self) -> list[str]:
        return [phone for row in self.silence + self.speech for phone in row]


def word_lang(words: Iterable[str]) -> Lang:
    """A lang in which each word is a unit of the same name."""
    names = sorted({word for word in words if not is_mark(word)})
    if not names:
        raise InputError("The transcripts hold no words.\nGive data with a text file.")
    for name in names:
        if is_disambiguation(name) or name == NO_OOV:
            raise InputError(f'The transcripts hold "{name}", which is reserved.\nRename that word.')
    silence = _unused_name("SIL", names)
    inventory = _Inventory([(silence,)], [(name,) for name in names], silence)
    return _number([Entry(name, (name,)) for name in names], inventory, None, False)


def letter_lang(
    spellings: Mapping[str, tuple[str, ...]],
    counts: Mapping[str, int],
    oov: str | None,
    position_dependent: bool,
) -> Lang:
    """A lang whose phones are letters. A letter with marks that is rare shares the unit of the bare one."""
    occurrences: Counter[str] = Counter()
    for word, letters in spellings.items():
        for letter in letters:
            occurrences[letter] += counts[word]
    rows: dict[str, list[str]] = {}
    for letter, count in sorted(occurrences.items()):
        unit = letter if count >= _RARE_LETTER else base_letter(letter)
        rows.setdefault(unit, [unit]).extend({letter} - {unit})
    inventory = _Inventory([("SIL",)], [tuple(rows[unit]) for unit in sorted(rows)], "SIL")
    return _number([Entry(*pair) for pair in spellings.items()], inventory, oov, position_dependent)


def with_noise_phone(lang: Lang) -> tuple[Lang, str | None]:
    """The name of the phone for spoken noise, which is added unless a lang directory settles the phones."""
    for phone in sorted(lang.silence_phones):
        if lang.base_name(phone).lower() in ("spn", "<spn>"):
            return lang, lang.base_name(phone)
    if lang.folder is not None:
        return lang, None
    noise = _unused_name("SPN", lang.phones)
    names = [noise + end for end in ["", *POSITIONS][: 5 if lang.position_dependent else 1]]
    ids = tuple(range(len(lang.phones), len(lang.phones) + len(names)))
    phones, units = (*lang.phones, *names), lang.units | {noise: ids}
    return replace(lang, phones=phones, units=units, silence_phones=lang.silence_phones.union(ids)), noise


def lexicon_in(folder: Path) -> Path | None:
    """The lexicon of a dict directory. As in Kaldi, one with probabilities comes first."""
    return next((folder / name for name in _LEXICON_NAMES if (folder / name).exists()), None)


def lexicon_lang(path: Path, oov: str | None, position_dependent: bool) -> Lang:
    entries = read_lexicon(path)
    return _number(entries, _guess_inventory(entries), oov, position_dependent)


def dict_lang(lexicon: Path, oov: str | None, position_dependent: bool) -> Lang:
    """The lang of the dict directory that holds `lexicon`."""
    folder = lexicon.parent
    if not (folder / "nonsilence_phones.txt").exists():
        return lexicon_lang(lexicon, oov, position_dependent)
    entries, inventory = read_lexicon(lexicon), _read_inventory(folder)
    listed = set(inventory.phones)
    for entry in entries:
        if not listed.issuperset(entry.phones):
            phone = next(phone for phone in entry.phones if phone not in listed)
            raise InputError(
                f'{lexicon}:{entry.line}: the phone "{phone}" is in neither silence_phones.txt nor '
                "nonsilence_phones.txt.\nAdd it to one of them, or correct the pronunciation."
            )
    return _number(entries, inventory, oov, position_dependent)


def _guess_inventory(entries: list[Entry]) -> _Inventory:
    phones = sorted({phone for entry in entries for phone in entry.phones})
    silences = [phone for phone in phones if phone.lower() in _SILENCE_NAMES] or ["SIL"]
    silences += [phone for phone in phones if phone.lower() in _NOISE_NAMES]
    speech: Rows = [(phone,) for phone in phones if phone not in silences]
    return _Inventory([(phone,) for phone in silences], speech, silences[0])


def _read_inventory(folder: Path) -> _Inventory:
    places: dict[str, str] = {}
    silence: Rows = []
    speech: Rows = []
    for name, rows in (("silence_phones.txt", silence), ("nonsilence_phones.txt", speech)):
        for number, fields in read_fields(folder / name):
            place = f"{folder / name}:{number}"
            for phone in fields:
                if phone in places:
                    raise InputError(f'{place}: "{phone}" is already at {places[phone]}.\nList it once.')
                check_phone_name(phone, place)
                places[phone] = place
            rows.append(tuple(fields))
    path = folder / "optional_silence.txt"
    optional = [phone for _, fields in read_fields(path) for phone in fields]
    if len(optional) != 1 or not any(optional[0] in row for row in silence):
        raise InputError(f"{path}: does not name one silence phone.\nWrite one phone of silence_phones.txt.")
    questions, path = [], folder / "extra_questions.txt"
    for number, fields in read_fields(path) if path.exists() else ():
        if unknown := [phone for phone in fields if phone not in places]:
            raise InputError(f'{path}:{number}: "{unknown[0]}" is not a listed phone.\nCorrect or remove it.')
        questions.append(tuple(fields))
    return _Inventory(silence, speech, optional[0], questions)


def _number(entries: list[Entry], inventory: _Inventory, oov: str | None, position_dependent: bool) -> Lang:
    entries = [entry for entry in entries if entry.word != NO_OOV]
    if oov is not None and all(entry.word != oov for entry in entries):
        entries, inventory = _with_oov(entries, inventory, oov)
    silences = {phone for row in inventory.silence for phone in row}

    def variants(row: Iterable[str]) -> list[str]:
        if not position_dependent:
            return list(row)
        return [phone + end for phone in row for end in ([""] if phone in silences else []) + [*POSITIONS]]

    phones = (EPSILON, *variants(inventory.phones))
    ids = {name: phone for phone, name in enumerate(phones)}
    if len(ids) < len(phones):
        clash = next(name for phone, name in enumerate(phones) if ids[name] != phone)
        raise InputError(f'The phone "{clash}" clashes with a word position of another.\nRename it.')
    vocabulary = sorted({entry.word for entry in entries} | {oov or NO_OOV})
    words = (EPSILON, *vocabulary, "#0", SENTENCE_START, SENTENCE_END)
    word_ids = {name: word for word, name in enumerate(words)}
    lexicon = []
    for entry in entries:
        names = with_positions(entry.phones) if position_dependent else entry.phones
        variant = Pronunciation(tuple(ids[name] for name in names), entry.probability)
        lexicon.append((word_ids[entry.word], variant))
    questions = [variants(row) for row in inventory.questions]
    if position_dependent:
        questions += [[phone + end for row in inventory.speech for phone in row] for end in POSITIONS]
        questions += [[phone + end for phone in silences] for end in ("", *POSITIONS)]
    return Lang(
        phones=phones,
        words=words,
        pronunciations=by_word(lexicon),
        units={
            row[0]: tuple(ids[name] for name in variants(row)) for row in inventory.silence + inventory.speech
        },
        silence_phones=frozenset(ids[name] for name in variants(silences)),
        optional_silence=ids[inventory.optional_silence],
        oov=None if oov is None else word_ids[oov],
        questions=tuple(frozenset(ids[name] for name in row) for row in questions if row),
        position_dependent=position_dependent,
    )


def _with_oov(entries: list[Entry], inventory: _Inventory, oov: str) -> tuple[list[Entry], _Inventory]:
    """Adds the OOV word as spoken noise, so that unknown words do not spoil the model of silence."""
    if oov.split() != [oov] or is_mark(oov) or oov in ("#0", NO_OOV):
        raise InputError(f'"{oov}" cannot stand for unknown words.\nPass a word such as --oov "<UNK>".')
    noise = next((phone for row in inventory.silence for phone in row if phone.lower() == "spn"), None)
    if noise is None:
        noise = _unused_name("SPN", inventory.phones)
        inventory = replace(inventory, silence=[*inventory.silence, (noise,)])
    log.info(f'"{oov}" is not in the lexicon, so it is added with the noise phone {noise}.')
    return [*entries, Entry(oov, (noise,))], inventory


def with_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    if len(phones) <= 1:
        return tuple(phone + "_S" for phone in phones)
    return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")


def _unused_name(name: str, taken: Collection[str]) -> str:
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += "_"
    return name
