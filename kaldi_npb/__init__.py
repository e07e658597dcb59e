"""Learns the topology and size of HMM acoustic models. `__all__` is the whole public API."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "DHDPHMM",
    "HDPHMM",
    "AcousticModel",
    "BaumWelchHMM",
    "BayesNetHMM",
    "Corpus",
    "FlattenPruneHMM",
    "GrowHMM",
    "InputError",
    "SplitMergeHMM",
    "Unit",
    "VariationalHMM",
    "load_model",
    "read_corpus",
    "read_features",
    "read_kaldi",
    "train",
    "write_data_dir",
    "write_kaldi",
    "write_manifests",
]

if TYPE_CHECKING:
    from kaldi_npb.api import (
        DHDPHMM,
        HDPHMM,
        AcousticModel,
        BaumWelchHMM,
        BayesNetHMM,
        Corpus,
        FlattenPruneHMM,
        GrowHMM,
        InputError,
        SplitMergeHMM,
        Unit,
        VariationalHMM,
        load_model,
        read_corpus,
        read_features,
        read_kaldi,
        train,
        write_data_dir,
        write_kaldi,
        write_manifests,
    )
else:
    # NumPy and numba load only when a name is used, so that the command starts at once.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'kaldi_npb' has no attribute '{name}'")
        return getattr(importlib.import_module("kaldi_npb.api"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
