"""Makes OUT/train, OUT/dev, OUT/test (the core test set), OUT/lang and OUT/lm.arpa from TIMIT.

Transcripts are in 48 phones, and each data directory has their times in phones.ctm. The SA sentences, which
every speaker reads, are left out.
"""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from common import Recording, main, require, write_bigram, write_data, write_dict, write_lines
from phones import GLOTTAL_STOP, SILENCE, TO_48

from kaldi_npb.corpus.labels.files import Label, read_timit
from kaldi_npb.errors import InputError
from kaldi_npb.kaldi.lang.directory import read_lang, write_lang

_RATE = 16000
_CORE_TEST = """
    mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0
    mbpm0 mklt0 fnlp0 mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0
"""
_DEV = """
    fadg0 faks0 fcal1 fcmh0 fdac1 fdms0 fdrw0 fedw0 fgjd0 fjem0 fjmg0 fjsj0 fkms0 fmah0 fmml0 fnmr0 frew0
    fsem0 majc0 mbdg0 mbns0 mbwm0 mcsh0 mdlf0 mdls0 mdvc0 mers0 mgjf0 mglb0 mgwt0 mjar0 mjfc0 mjsw0 mmdb1
    mmdm2 mmjr0 mmwh0 mpdf0 mrcs0 mreb0 mrjm4 mrjr0 mroa0 mrtk0 mrws1 mtaa0 mtdt0 mteb0 mthc0 mwjg0
"""


def prepare(corpus: Path, out: Path) -> None:
    train, others = _read(corpus, "train"), _read(corpus, "test")
    parts = {"train": train}
    for name, speakers in (("dev", _DEV.split()), ("test", _CORE_TEST.split())):
        parts[name] = {each: labels for each, labels in others.items() if each.speaker in speakers}
    for name, part in parts.items():
        if not part:
            raise InputError(f"{corpus}: has no speech for the {name} set.\nGive the whole corpus.")
        write_data(out / name, part)
        rows = (
            f"{each.id} 1 {start:.7f} {end - start:.7f} {phone}"
            for each, labels in part.items()
            for phone, start, end in labels
        )
        write_lines(out / name / "phones.ctm", rows)
    phones = {phone for each in train for phone in each.words}
    write_dict(out / "dict", [(phone, (phone,)) for phone in phones], SILENCE)
    # Silence is transcribed and scored, so the lexicon must not be free to add its own.
    write_lang(replace(read_lang(out / "dict"), silence_probability=0.0), out / "lang")
    write_bigram(out / "lm.arpa", (each.words for each in train))


def _read(corpus: Path, part: str) -> dict[Recording, list[Label]]:
    """Copies of TIMIT differ in the case of their names."""
    folder = corpus / part if (corpus / part).is_dir() else require(corpus / part.upper(), "TIMIT")
    found = {}
    for path in sorted(folder.glob("*/*/[sS][iIxX]*.[pP][hH][nN]")):
        audio = require(path.with_suffix(".WAV" if path.suffix.isupper() else ".wav"), "TIMIT")
        labels = _folded(read_timit(path, _RATE), keep_time=part == "train")
        speaker, phones = path.parent.name.lower(), tuple(label.name for label in labels)
        found[Recording(speaker, path.stem.lower(), audio, phones, speaker[0])] = labels
    return found


def _folded(labels: list[Label], keep_time: bool) -> list[Label]:
    """With `keep_time` a glottal stop's frames go to the next phone, since a gap would train silence."""
    folded: list[Label] = []
    for name, start, end in labels:
        if name != GLOTTAL_STOP:
            folded.append(
                Label(TO_48.get(name, name), folded[-1].end if keep_time and folded else start, end)
            )
    return folded


if __name__ == "__main__":
    main(prepare, __doc__)
