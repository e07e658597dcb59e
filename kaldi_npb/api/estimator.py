"""One HMM for any sequences, with the methods and attributes of hmmlearn's."""

import importlib
import json
import numbers
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kaldi_npb.api.parameters import Parameters, in_python_terms
from kaldi_npb.api.sequences import checked, standardised, standardiser
from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.errors import InputError
from kaldi_npb.estimate.gaussians import as_full
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.files import replacing
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.scoring import state_log_likelihoods
from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.kernels.trellis import (
    Arcs,
    best_paths,
    forward_backward,
    make_arcs,
    sample_paths,
    segment_log_likelihoods,
)
from kaldi_npb.methods.table import METHODS
from kaldi_npb.parallel import one_blas_thread

_UNIT, _PARAMETERS = "sequence", "estimator.json"


class NotFitted(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` tells whether a model is fitted."""


class Estimator(Parameters):
    """`X` is (frames, features): sequences end to end, with `lengths` rows each, or else one sequence.

    As in hmmlearn, a sequence that is scored or decoded may end in any state.
    """

    _model: AcousticModel | None = None

    def fit(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Self:
        """Learns the states, arcs and Gaussians."""
        options, (frames, bounds) = self._options(), checked(X, lengths)
        transform = standardiser(frames)
        segments = Segments(standardised(frames, transform), bounds, np.arange(len(bounds) - 1))
        learner = importlib.import_module(f"kaldi_npb.methods.{METHODS[self._method].module}")
        with one_blas_thread(), in_python_terms():
            unit = learner.fit_unit(segments, options, _generator(self.random_state))
        pipeline = Pipeline(len(transform), normalise_means=False, delta_order=0, transform=transform)
        self._model = AcousticModel({_UNIT: unit}, ("<eps>", _UNIT), {_UNIT: (1,)}, pipeline, self._method)
        return self

    def score(self, X: ArrayLike, lengths: ArrayLike | None = None) -> float:
        """The log-likelihood of all the sequences, summed over all paths."""
        return float(segment_log_likelihoods(*self._trellis(X, lengths)).sum())

    def decode(self, X: ArrayLike, lengths: ArrayLike | None = None) -> tuple[float, Ints]:
        """The log-likelihood of the best paths, and their (frames,) states."""
        paths = best_paths(*self._trellis(X, lengths))
        return float(paths.log_likelihoods.sum()), paths.states

    def predict(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Ints:
        """(frames,) the states on the best paths."""
        return self.decode(X, lengths)[1]

    def predict_proba(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Floats:
        """(frames, states) the posterior of each state."""
        return normalised(forward_backward(*self._trellis(X, lengths)).states.astype(float))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Floats, Ints]:
        """One sequence of `n_samples` frames, and its states. The seed defaults to the model's own."""
        if not isinstance(n_samples, numbers.Integral) or n_samples < 1:
            raise InputError(f"n_samples is {n_samples!r}.\nIt must be a whole number above zero.")
        rng = _generator(self.random_state if random_state is None else random_state)
        no_evidence = np.zeros((n_samples, self.n_components_))
        states = sample_paths(
            no_evidence, self._arcs(), np.array([0, n_samples]), rng.random(n_samples)
        ).states
        pool, chosen = self._unit.gaussians, np.empty(n_samples, int)
        for state in np.unique(states):
            chosen[states == state] = rng.choice(len(pool), (states == state).sum(), p=self.weights_[state])
        frames, factors = (
            rng.standard_normal((n_samples, self.n_features_in_)),
            np.linalg.cholesky(as_full(pool).covariances),
        )
        for gaussian in np.unique(chosen):
            frames[chosen == gaussian] = (
                pool.means[gaussian] + frames[chosen == gaussian] @ factors[gaussian].T
            )
        return self._unscaled(frames), states

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model and its parameters, without pickle."""
        seed = int(self.random_state) if isinstance(self.random_state, numbers.Integral) else None
        parameters = json.dumps(self._option_values() | {"random_state": seed})
        with replacing(Path(path)) as temporary:
            save_model(self._fitted, temporary)
            with zipfile.ZipFile(temporary, "a") as archive:
                archive.writestr(zipfile.ZipInfo(_PARAMETERS), parameters)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads what `save` wrote."""
        if not Path(path).is_file():
            raise InputError(f"{path}: no such file.\nGive a file that {cls.__name__}.save wrote.")
        model = load_model(Path(path))
        try:
            with zipfile.ZipFile(path) as archive:
                estimator = (
                    cls(**json.loads(archive.read(_PARAMETERS))) if model.method == cls._method else None
                )
        except (KeyError, ValueError, TypeError, zipfile.BadZipFile):
            estimator = None
        if estimator is None or _UNIT not in model.units or model.pipeline.transform is None:
            raise InputError(
                f'{path}: holds a "{model.method}" model that {cls.__name__}.save did not write.\n'
                "Load it with the class that saved it, or with load_model if `train` wrote it."
            )
        estimator._model = model
        return estimator

    @property
    def n_components_(self) -> int:
        """The number of states."""
        return self._unit.states

    @property
    def n_features_in_(self) -> int:
        return self._fitted.pipeline.dimension

    @property
    def startprob_(self) -> Floats:
        """(states,)"""
        return self._unit.entry.copy()

    @property
    def transmat_(self) -> Floats:
        """(states, states) given that the sequence goes on. A state that can only end it stays."""
        transitions = self._unit.transitions
        return normalised(transitions + np.diag(~transitions.any(axis=1)))

    @property
    def exitprob_(self) -> Floats:
        """(states,) the chance that a training sequence ended after a frame in each state."""
        return self._unit.exit.copy()

    @property
    def weights_(self) -> Floats:
        """(states, gaussians) over one pool of Gaussians."""
        return normalised(self._unit.weights.astype(float))

    @property
    def means_(self) -> Floats:
        """(gaussians, features)"""
        return self._unscaled(self._unit.gaussians.means)

    @property
    def covars_(self) -> Floats:
        """(gaussians, features) if diagonal, else (gaussians, features, features)."""
        pool, scales = self._unit.gaussians, self._transform.diagonal()
        return pool.covariances / (np.outer(scales, scales) if pool.full else scales**2)

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    @property
    def _fitted(self) -> AcousticModel:
        if self._model is None:
            raise NotFitted(f"This {type(self).__name__} is not fitted.\nCall fit first.")
        return self._model

    @property
    def _unit(self) -> Unit:
        return self._fitted.units[_UNIT]

    @property
    def _transform(self) -> Floats:
        return np.asarray(self._fitted.pipeline.transform)

    def _unscaled(self, frames: Floats) -> Floats:
        return (frames - self._transform[:, -1]) / self._transform.diagonal()

    def _arcs(self) -> Arcs:
        return make_arcs(self.startprob_, self.transmat_, np.ones(self.n_components_))

    def _trellis(self, X: ArrayLike, lengths: ArrayLike | None) -> tuple[Floats, Arcs, Ints]:
        """The log-likelihoods are densities on the scale of `X`."""
        frames, bounds = checked(X, lengths)
        log_likelihoods = state_log_likelihoods(self._unit, standardised(frames, self._transform))
        return log_likelihoods.astype(float) + np.log(self._transform.diagonal()).sum(), self._arcs(), bounds


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state is {random_state!r}.\nGive a whole number from 0, a NumPy generator or None."
        ) from None
