"""Opens an experiment directory for decoding or alignment."""

from pathlib import Path

from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.lang.directory import Lang, read_lang


def open_experiment(exp: Path) -> tuple[AcousticModel, Lang]:
    model = load_model(exp)
    if not (exp / "lang").is_dir():
        raise InputError(f"{exp}: has no lang directory.\nGive the whole directory that `train` wrote.")
    lang = read_lang(exp / "lang")
    if lang.phones != model.phones:
        raise InputError(
            f"{exp / 'lang/phones.txt'}: has other phones than the model.\n"
            "Restore the lang that `train` wrote, or make the new one with --phone-symbol-table."
        )
    return model, lang
