"""Which arcs and Gaussians each slot may have (Harati and Picone, section IV-A)."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints, spread, starts_of


class Layout(NamedTuple):
    structure: str
    allowed: Bools  # (slots + 1, slots + 1) the arcs that may have counts
    favoured: Bools  # (slots + 1, slots) those to which the base distribution gives weight, the paper's V
    gaussians: Ints  # (slots, members) the Gaussians that each slot may mix
    shared: bool  # whether those are the same for all slots
    starting: Ints  # the slots that hold a state at first
    bands: Ints  # (slots,) no arc jumps over a band, so a path spends a frame in each
    shortest_path: int

    @property
    def slots(self) -> int:
        return len(self.gaussians)

    @property
    def pool(self) -> int:
        return int(self.gaussians[-1, -1]) + 1


def make_layout(
    structure: str, slots: int, members: int, shared: bool, states: int, shortest_path: int = 1
) -> Layout:
    """`states` of the slots are in use at first, with empty ones between them where new states may arise."""
    starting = np.arange(states) if structure == "lr-strict" else np.arange(states) * slots // states
    shortest_path = 1 if structure == "ergodic" else shortest_path
    source, target = np.indices((slots, slots))
    favoured = {
        "ergodic": np.ones((slots, slots), bool),
        "lr": target >= source,
        "lr-loops": target >= source,
        "lr-first": (target >= source) | (target == 0),
        "lr-strict": (target == source) | (target == source + 1),
    }[structure]

    allowed = np.zeros((slots + 1, slots + 1), bool)
    allowed[:-1, :-1] = favoured | (structure == "lr-loops")
    bands = (np.searchsorted(starting, np.arange(slots), side="right") - 1) * shortest_path // states
    if structure == "lr-strict":
        allowed[-1, 0] = allowed[shortest_path - 1 : -1, -1] = True
    else:
        allowed[:-1, :-1] &= bands[target] <= bands[source] + 1
        allowed[-1, :-1], allowed[:-1, -1] = bands == 0, bands == shortest_path - 1

    favoured = np.vstack([favoured, np.ones(slots, bool)]) & allowed[:, :-1]
    gaussians = np.arange(members) + np.arange(slots)[:, None] * (0 if shared else members)
    return Layout(structure, allowed, favoured, gaussians, shared, starting, bands, shortest_path)


def rearranged(arcs: Floats, negligible: float, layout: Layout) -> Ints | None:
    """(slots,) for each slot, the slot whose state should move there so that no arc jumps a gap or a band.

    States keep their order. None if a band would overflow.
    """
    in_use = arcs[:-1].any(axis=1)
    used = np.flatnonzero(in_use)
    places: Ints = np.arange(len(used))
    if layout.structure != "lr-strict":
        ends, last = np.append(used, -1), layout.shortest_path - 1
        links = arcs[np.ix_(ends, ends)] > negligible
        backwards = np.roll(links[::-1, ::-1], -1, axis=(0, 1))
        # Run backwards in time, the same step moves states to later bands, from which the exit is in reach.
        bands = last - _within_reach(last - layout.bands[used][::-1], backwards.T)[::-1]
        bands = _within_reach(bands, links)
        sizes, room = np.bincount(bands), np.bincount(layout.bands)
        if (sizes > room[: len(sizes)]).any():
            return None
        places = starts_of(room)[bands] + spread(sizes)[1] * room[bands] // sizes[bands]
    order = np.full(layout.slots, -1)
    order[places] = used
    order[order < 0] = np.flatnonzero(~in_use)
    return order


def _within_reach(bands: Ints, links: Bools) -> Ints:
    """Moves states to earlier bands, keeping their order, until no arc into a state jumps over a band."""
    while True:
        reach = np.where(links[:, :-1], np.append(bands + 1, 0)[:, None], bands).min(axis=0)
        earlier = np.minimum.accumulate(np.minimum(bands, reach)[::-1])[::-1]
        if (earlier == bands).all():
            return bands
        bands = earlier
