"""An alignment that may share each frame among several pdfs."""

from typing import NamedTuple

import numpy as np
import scipy

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures

_PLENTY = 10_000  # frames of a pdf, from which it keeps only whole frames
_GAUSSIAN_FRAMES = 600  # more tell little more about a Gaussian
_GOLDEN = 0.6180339887  # its multiples spread evenly between whole numbers


class Occupancy(NamedTuple):
    rows: Ints  # (items,) frames
    pdfs: Ints  # (items,)
    shares: Floats  # (items,) float32
    arcs: Floats  # see `arc_tables`

    def table(self, frames: int, pdfs: int) -> "scipy.sparse.csr_array":
        """(frames, pdfs) the shares, with those of a frame summing to one, if it has any."""
        shares = self.shares / np.bincount(self.rows, self.shares)[self.rows]
        return scipy.sparse.csr_array((shares, (self.rows, self.pdfs)), shape=(frames, pdfs))

    def only(self, pdfs: Bools | None) -> "Occupancy":
        """The items of the marked pdfs, or all of them."""
        if pdfs is None or pdfs.all():
            return self
        kept = np.flatnonzero(pdfs[self.pdfs])
        return Occupancy(self.rows[kept], self.pdfs[kept], self.shares[kept], self.arcs)

    def sampled(self, model: AcousticModel, subset: bool = False) -> "Occupancy":
        """Fewer items with the same sums on average, like Kaldi's rand-prune-post, but without chance.

        A small share takes as long to count as a whole frame. So shares below a floor are sampled in
        proportion to their size, and count as the floor. It rises with the pdf's training frames, and
        passes one where they are ample for its Gaussians. This saves most in silence.
        A `subset` of the data keeps all its whole frames, since the model may have counted far more.
        """
        frames = np.concatenate([unit.occupancy for unit in model.units.values()])
        ample = _GAUSSIAN_FRAMES * np.diff(model_mixtures(model).first)
        floors = np.maximum(np.minimum(frames / _PLENTY, 1), 0 if subset else np.floor(frames / ample))
        shares = np.maximum(self.shares, floors.astype(np.float32)[self.pdfs])
        chances = self.shares / shares
        marks = np.cumsum(chances, dtype=float) + _GOLDEN * self.rows
        kept = np.flatnonzero(marks - np.floor(marks) < chances)
        return Occupancy(self.rows[kept], self.pdfs[kept], shares[kept], self.arcs)


def arc_tables(
    model: AcousticModel, units: Ints, sources: Ints, targets: Ints, counts: Floats | None = None
) -> Floats:
    """(units, side, side) how often each arc is taken. State -1, in row and column 0, is the entry or exit.

    Arcs of unit -1 are left out.
    """
    side = int(np.diff(model.first_states).max()) + 1
    cells = ((units.astype(np.int64) + 1) * side + sources + 1) * side + targets + 1
    tables = np.bincount(cells, counts, (len(model.units) + 1) * side * side)
    return tables.reshape(-1, side, side)[1:].astype(float)


def aligned_arcs(model: AcousticModel, alignment: Alignment) -> Floats:
    """The `arc_tables` of one path."""
    units = np.repeat(model.unit_of_phone[alignment.phones], np.diff(alignment.bounds))
    states, starts = alignment.states, alignment.bounds[:-1]
    after = np.append(states[1:], -1)
    after[alignment.bounds[1:] - 1] = -1
    entries = arc_tables(model, units[starts], 0 * starts - 1, states[starts])
    return entries + arc_tables(model, units, states, after)


def aligned_occupancy(model: AcousticModel, alignment: Alignment, utterance_bounds: Ints) -> Occupancy:
    pdfs = aligned_pdfs(model, alignment, utterance_bounds)
    rows = np.flatnonzero(pdfs >= 0)
    return Occupancy(rows, pdfs[rows], np.ones(len(rows), np.float32), aligned_arcs(model, alignment))
