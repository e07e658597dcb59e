"""Harati and Picone's 4-state study, and Ding and Ou's 5-state and 19-state studies.

From the top of the checkout, with matplotlib installed:

    python3 -m egs.synthetic.run egs/synthetic > egs/synthetic/RESULTS
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from egs.synthetic import figures
from egs.synthetic.sources import draw, five_states, four_states, has_structure_of, nineteen_states
from kaldi_npb.arrays import normalised
from kaldi_npb.estimate.gaussians import Smoothing, as_full, gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import prune_arcs
from kaldi_npb.estimate.units import refine
from kaldi_npb.hmm.model import Unit
from kaldi_npb.hmm.scoring import state_log_likelihoods
from kaldi_npb.kernels.trellis import make_arcs, segment_log_likelihoods
from kaldi_npb.methods import dhdphmm, variational
from kaldi_npb.methods.options import DhdphmmOptions, HdphmmOptions, VariationalOptions
from kaldi_npb.parallel import one_blas_thread

Fit = Callable[..., Unit]  # takes the segments, and `rng`
_HELD_OUT = 20  # sequences
_EM_STEPS = 100


def by_em(segments: Segments, rng: Generator, states: int, members: int, left_to_right: bool) -> Unit:
    """The classical HMM: a fixed size, started from frames drawn at random, state after state in time."""
    overall, size = gaussian_of(segments.frames), states * members
    places = np.repeat(np.arange(states), members) + rng.random(size)
    chosen = rng.integers(len(segments), size=size)
    rows = segments.bounds[chosen] + (places / states * segments.lengths[chosen]).astype(int)
    pool = replace(overall.take(np.zeros(size, int)), means=segments.frames[rows].astype(float))
    arcs = np.ones((states, states + 1)) + states * np.eye(states, states + 1)
    arcs = normalised(np.triu(arcs) if left_to_right else arcs)
    weights, pool = np.eye(states).repeat(members, axis=1) / members, as_full(pool) if left_to_right else pool
    unit = Unit(np.full(states, 1 / states), arcs[:, :-1], arcs[:, -1], weights, pool, np.zeros(states))
    unit = refine(unit, segments, overall, _EM_STEPS, Smoothing(variances=1e-3))
    used = unit.occupancy >= 1  # as for the other models, a state without a frame does not count
    return prune_arcs(unit, used, np.outer(used, used), used) or unit


def held_out(unit: Unit, segments: Segments) -> float:
    """The log-likelihood of a frame, where a sequence may end in any state."""
    arcs = make_arcs(unit.entry, normalised(unit.transitions), np.ones(unit.states))
    totals = segment_log_likelihoods(state_log_likelihoods(unit, segments.frames), arcs, segments.bounds)
    return float(totals.sum() / len(segments.frames))


def study(
    title: str, source: Unit, sequences: int, longest: int, fits: dict[str, Fit], seeds: int, figure: Path
) -> None:
    """Each seed draws its own data, which all the models share. The figure shows seed 0."""
    units: dict[str, list[Unit]] = {name: [] for name in ["the source", *fits]}
    scores: dict[str, list[float]] = {name: [] for name in units}
    data = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        data.append(draw(source, sequences, rng, longest))
        test = draw(source, _HELD_OUT, rng, longest)[0]
        for name, stream in zip(units, rng.spawn(len(units)), strict=True):
            units[name].append(fits[name](data[-1][0], rng=stream) if name in fits else source)
            scores[name].append(held_out(units[name][-1], test))

    print(f"\n{title}: {sequences} sequences, {np.mean([len(states) for _, states in data]):.0f} frames")
    print(f"{'':32}{'states':12}{'Gaussians':12}{'right size':12}{'right arcs':12}held-out log-likelihood")
    for name, found in units.items():
        columns = [
            _spread([unit.states for unit in found], ".0f"),
            _spread([len(unit.gaussians) for unit in found], ".0f"),
            f"{sum(unit.states == source.states for unit in found)}/{seeds}",
            f"{sum(has_structure_of(unit, source) for unit in found)}/{seeds}",
        ]
        print(
            f"{name:32}{''.join(f'{each:12}' for each in columns)}{_spread(scores[name], '.2f')}", flush=True
        )
    figures.draw_study(figure, *data[0], source, {name: found[0] for name, found in units.items()})


def _spread(values: list[int] | list[float], form: str) -> str:
    return f"{np.median(values):{form}} ({min(values):{form}} {max(values):{form}})"


def harati_picone(out: Path, seeds: int) -> None:
    paper = {"max_states": 10, "covariance": "full", "frame_weight": 1.0, "branch_weight": 1.0}
    paper |= {"chains": 5, "sweeps": 30, "merge_every": 3, "burn_in": 0.8}
    options = {
        "ergodic hdphmm": HdphmmOptions(structure="ergodic", max_gaussians=100, **paper),
        "lr hdphmm": HdphmmOptions(max_gaussians=100, **paper),
        "lr dhdphmm": DhdphmmOptions(max_gaussians=10, **paper),
    }
    fits: dict[str, Fit] = {
        "EM, 4 states of 3 Gaussians": partial(by_em, states=4, members=3, left_to_right=True)
    }
    fits |= {name: partial(dhdphmm.fit_unit, options=each) for name, each in options.items()}
    title = "Harati and Picone, 4 states"
    study(title, four_states(0.9945), 3, 10**6, fits, seeds, out / "four_states.png")
    study(f"{title}, cut short", four_states(0.8), 110, 10**6, fits, seeds, out / "four_states_short.png")


def ding_ou(out: Path, seeds: int) -> None:
    for name, source, sequences, longest, cap in (
        ("five", five_states(), 50, 20, 20),
        ("nineteen", nineteen_states(), 5, 1000, 40),
    ):
        ours = VariationalOptions(structure="ergodic", max_states=cap, max_gaussians=cap * cap)
        ours = replace(ours, frame_weight=1, branch_weight=1, merge_every=3)
        printed = replace(ours, gaussian_prior="paper", exits="ml", merge_every=0)
        printed = replace(printed, updates=_EM_STEPS, prune_below=0, em_steps=0)
        fits: dict[str, Fit] = {
            f"EM, {cap} states": partial(by_em, states=cap, members=1, left_to_right=False),
            "variational, as printed": partial(variational.fit_unit, options=printed),
            "variational": partial(variational.fit_unit, options=ours),
        }
        title = f"Ding and Ou, {source.states} states from {cap}"
        study(title, source, sequences, longest, fits, seeds, out / f"{name}_states.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder for the figures")
    parser.add_argument("--seeds", type=int, default=10, choices=range(1, 1001), metavar="N")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"Median (least, most) over {arguments.seeds} seeds. Log-likelihoods are of a frame, in nats.")
    with one_blas_thread():
        harati_picone(arguments.out, arguments.seeds)
        ding_ou(arguments.out, arguments.seeds)


if __name__ == "__main__":
    main()
