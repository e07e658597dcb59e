"""Training, reading and writing of acoustic models."""

from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from kaldi_npb.api.corpora import corpus_of
from kaldi_npb.api.parameters import in_python_terms, plain_values
from kaldi_npb.errors import InputError
from kaldi_npb.files import check_output
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import save_model
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import read_lang
from kaldi_npb.kaldi.staging import staged
from kaldi_npb.methods.options import StageOptions
from kaldi_npb.methods.table import METHODS
from kaldi_npb.parallel import available_cores
from kaldi_npb.report.page import write_report
from kaldi_npb.training.settings import Settings
from kaldi_npb.training.trainer import train_corpus

Place = str | PathLike[str]
_PATHS = ("lang", "alignments", "start_from")
_TEXTS = ("oov", "scheduler")


def train(
    data: Any, exp: Place, *, lang: Place | None = None, method: str | None = None, **options: Any
) -> AcousticModel:
    """Does what `kaldi-npb train DATA EXP` does. `data` may also be a lhotse CutSet or a `Corpus`.

    Each option is a flag of the command, such as `max_states=8` for `--max-states 8`.
    """
    settings = _settings(method, {"lang": lang, **options})
    check_output(Path(exp))
    model = train_corpus(corpus_of(data), Path(exp), settings)
    write_report(Path(exp))
    return model


def read_kaldi(exp: Place, lang: Place) -> AcousticModel:
    """Reads a Kaldi GMM system from the folder with `final.mdl` and `tree`."""
    return import_model(Path(exp), read_lang(Path(lang)))


def write_kaldi(model: AcousticModel, exp: Place, lang: Place) -> None:
    """Writes an experiment directory that both Kaldi and kaldi-npb decode. `lang` is the model's own."""
    language = read_lang(Path(lang))
    if language.phones != model.phones:
        raise InputError(f"{lang}: has other phones than the model.\nGive the lang that it was trained with.")
    check_output(Path(exp))
    with staged(Path(exp)) as folder:
        write_experiment(model, language, folder)
        save_model(model, folder / "final.npb")


def _settings(method: str | None, given: dict[str, Any]) -> Settings:
    with in_python_terms():
        general = {item.name: item.default for item in fields(Settings)}
        del general["method"], general["method_options"]
        general |= dict.fromkeys(_PATHS, Path()) | dict.fromkeys(_TEXTS, "")
        given = {name: value for name, value in given.items() if value is not None}
        name = Settings(preset=str(given.get("preset", "")), method=method or "").method
        own = {
            item.name: item.default for kind in (StageOptions, METHODS[name].options) for item in fields(kind)
        }
        values = plain_values({"nj": available_cores()} | given, general | own, f"the {name} method")
        for name in ("nj", "boost_silence"):
            if not values.get(name, 1) > 0:
                raise InputError(f"{name} is {values[name]}.\nIt must be above zero.")
        method_options = {name: values.pop(name) for name in own if name in values}
        return Settings(method=method or "", method_options=method_options, **values)
