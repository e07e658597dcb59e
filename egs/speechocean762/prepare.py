"""Makes OUT/train, OUT/dev, OUT/dict and OUT/lm.arpa, a phone bigram, from speechocean762.

Transcripts are the release's canonical phones without stress. `dev` is every fourth speaker of its test set.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from common import Recording, main, require, write_bigram, write_data, write_dict

from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.errors import InputError

_NAME = "speechocean762"


def prepare(corpus: Path, out: Path) -> None:
    phones = _read_phones(require(corpus / "resource/text-phone", _NAME))
    train, test = (_recordings(corpus, part, phones) for part in ("train", "test"))
    chosen = sorted({each.speaker for each in test})[::4]
    write_data(out / "train", train)
    write_data(out / "dev", (each for each in test if each.speaker in chosen))
    inventory = {phone for each in train for phone in each.words}
    write_dict(out / "dict", [("<UNK>", ("SIL",)), *((phone, (phone,)) for phone in inventory)], "SIL")
    write_bigram(out / "lm.arpa", (each.words for each in train))


def _read_phones(path: Path) -> dict[str, list[str]]:
    """The file has a line for each word, such as `000010011.0 W_B IY0_E`."""
    words: dict[str, dict[int, list[str]]] = defaultdict(dict)
    for number, (key, *phones) in read_fields(path):
        name, _, place = key.rpartition(".")
        if not place.isdecimal():
            raise InputError(f"{path}:{number}: this is not a word's phones.\nWrite: UTTERANCE.PLACE PHONES")
        words[name][int(place)] = [re.sub("[0-2]?(_[BEIS])?$", "", phone) for phone in phones]
    return {name: [phone for _, word in sorted(own.items()) for phone in word] for name, own in words.items()}


def _recordings(corpus: Path, part: str, phones: dict[str, list[str]]) -> list[Recording]:
    audio = {path.stem: path for path in require(corpus / "WAVE", _NAME).glob("*/*")}
    recordings = []
    for each in read_corpus(require(corpus / part, _NAME)).utterances:
        if each.id not in audio or each.id not in phones:
            raise InputError(f"{each.origin}: has no audio or no phones.\nDownload the corpus again.")
        recordings.append(Recording(each.speaker, each.id, audio[each.id], phones[each.id], each.gender))
    return recordings


if __name__ == "__main__":
    main(prepare, __doc__)
