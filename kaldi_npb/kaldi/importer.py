"""Reads a stock Kaldi GMM system as an `AcousticModel`."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.errors import InputError, log
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.tree import Position, Question, Tree, nodes_of
from kaldi_npb.kaldi.feature_options import read_pipeline
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.symbols import read_phones
from kaldi_npb.kaldi.model.gmms import Gmm, read_gmms
from kaldi_npb.kaldi.model.topology import NO_PDF, Hmm
from kaldi_npb.kaldi.model.transition_table import TransitionTable, read_table
from kaldi_npb.kaldi.model.tree_file import NO_ANSWER, read_tree
from kaldi_npb.kaldi.model.unit_trees import leaves_of, narrowed, relabelled
from kaldi_npb.kaldi.streams import Reader

OWN_LANG = "Pass the lang directory that the model was trained with."
_LEAST_WEIGHT = 1e-20


def import_model(folder: Path, lang: Lang) -> AcousticModel:
    """`kaldi_pdfs` keeps Kaldi's pdf ids, so that exporting the model gives the same transition-ids."""
    path = folder / "final.mdl"
    source = Reader(path)
    table = read_table(source)
    _check_phones(folder, lang, table, path)
    hmms = {name: _unit_hmm(name, lang, table, path) for name in lang.units}
    gmms = read_gmms(source)
    if table.tuples[:, 2].max() >= len(gmms):
        raise source.error(f"the transitions use pdf {table.tuples[:, 2].max()}, which has no mixture")
    systems = _with_alignment_model(folder, table, gmms)
    tree, occupancy = read_tree(folder / "tree"), read_occupancy(folder / "final.occs", len(gmms))
    units, numbers, twins = {}, [], {}
    for name, hmm in hmms.items():
        phones = lang.units[name]
        states = sum(state.pdf_class != NO_PDF for state in hmm)
        pdfs, unit_tree = _numbered(_unit_tree(tree, phones, hmm, table, folder), states)
        entry, rows = _pooled_arcs(table, phones, occupancy)
        pools = _pools([[system[pdf] for pdf in pdfs] for system in systems])
        (weights, gaussians), twins[name] = pools[0], pools[-1]
        units[name] = Unit(entry, rows[:, :-1], rows[:, -1], weights, gaussians, occupancy[pdfs], unit_tree)
        if not units[name].shortest_path:
            raise InputError(f'{path}: the HMM of "{name}" has no path to its exit.\nCorrect the topo.')
        numbers += pdfs
    if any(list(state.arcs) != sorted(state.arcs) for hmm in hmms.values() for state in hmm):
        log.info(f"{path}: its arcs are not in order of target, so exports will have other transition-ids.")
    pipeline = read_pipeline(folder, gmms[0].means.shape[1])
    model = AcousticModel(units, lang.phones, lang.units, pipeline, "import", kaldi_pdfs=np.array(numbers))
    if len(systems) == 1:
        return model
    return replace(
        model,
        alignment_gaussians={name: gaussians for name, (_, gaussians) in twins.items()},
        alignment_weights={name: weights for name, (weights, _) in twins.items()},
    )


def _with_alignment_model(folder: Path, table: TransitionTable, gmms: list[Gmm]) -> list[list[Gmm]]:
    """The mixtures of final.mdl and then, in a speaker-adapted system, those of final.alimdl."""
    path = folder / "final.alimdl"
    if not os.path.lexists(path):
        if (folder / "trans.1").exists():
            log.warning(
                f"{folder}: has trans.1 but no final.alimdl, so the model will not adapt to speakers.\n"
                "If it was trained with fMLLR, copy in the final.alimdl of the system that it came from."
            )
        return [gmms]
    source = Reader(path)
    tuples, twins = read_table(source).tuples, read_gmms(source)
    shapes = [[gmm.means.shape for gmm in system] for system in (gmms, twins)]
    if not np.array_equal(tuples, table.tuples) or shapes[0] != shapes[1]:
        raise InputError(
            f"{path}: has other pdfs or numbers of Gaussians than final.mdl.\n"
            "Use the pair that train_sat.sh wrote, or remove it if it is left from another model."
        )
    return [gmms, twins]


def _check_phones(folder: Path, lang: Lang, table: TransitionTable, path: Path) -> None:
    if (folder / "phones.txt").exists() and read_phones(folder / "phones.txt") != lang.phones:
        raise InputError(f"{folder / 'phones.txt'}: has other phones than the lang.\n{OWN_LANG}")
    phones = {phone for row in lang.units.values() for phone in row}
    if phones != table.hmms.keys():
        raise InputError(
            f"{path}: its {len(table.hmms)} phones are not the lang's {len(phones)}.\n{OWN_LANG}"
        )


def _unit_hmm(name: str, lang: Lang, table: TransitionTable, path: Path) -> Hmm:
    hmm, *others = (table.hmms[phone] for phone in lang.units[name])
    fix = "Import a GMM system with a plain topology, or pass this one's directory to `train --alignments`."
    if any(other != hmm for other in others):
        raise InputError(f'{path}: the phones of "{name}" in sets.int differ in topology.\n{OWN_LANG}')
    if any(state.self_loop_class is not None for state in hmm):
        raise InputError(f'{path}: "{name}" has separate self-loop pdfs, as in chain models.\n{fix}')
    returns = hmm[0].pdf_class == NO_PDF and any(target == 0 for state in hmm for target, _ in state.arcs)
    if returns or any(state.pdf_class == NO_PDF for state in hmm[1:-1]):
        raise InputError(f'{path}: "{name}" has non-emitting states inside the phone.\n{fix}')
    return hmm


def read_occupancy(path: Path, pdfs: int) -> Floats:
    if not path.exists():
        log.info(f"{path} is missing, so each pdf counts as one frame.")
        return np.ones(pdfs)
    occupancy = Reader(path).vector()
    if len(occupancy) != pdfs or (occupancy < 0).any():
        raise InputError(f"{path}: does not hold a count for each of {pdfs} pdfs.\nRestore it, or remove it.")
    return occupancy


def _unit_tree(tree: Tree, phones: tuple[int, ...], hmm: Hmm, table: TransitionTable, folder: Path) -> Tree:
    """The unit's part of the tree, asking about states. It must give the pdfs that the model lists."""
    offset = int(hmm[0].pdf_class == NO_PDF)
    classes = dict(enumerate(state.pdf_class for state in hmm[offset:-1]))
    tree = _answering(narrowed(tree, frozenset(phones), classes))
    possible = [
        [phone, state + offset, pdf]
        for phone in sorted(phones)
        for state in classes
        for pdf in leaves_of(tree, {Position.CENTRE: phone, Position.STATE: state})
    ]
    if possible != table.tuples[np.isin(table.tuples[:, 0], phones)].tolist():
        raise InputError(
            f"{folder / 'tree'}: gives phone {phones[0]} other pdfs than the model does.\n"
            "Use the tree that the model was trained with."
        )
    return tree


def _answering(tree: Tree) -> Tree:
    """Without the neighbours for which Kaldi's tree has no answer. They take the other branch."""
    if not isinstance(tree, Question):
        return tree
    yes, no = _answering(tree.yes), _answering(tree.no)
    if tree.position in (Position.LEFT, Position.RIGHT) and NO_ANSWER in (yes, no):
        return no if yes == NO_ANSWER else yes
    return Question(tree.position, tree.values, yes, no)


def _numbered(tree: Tree, states: int) -> tuple[list[int], Tree | None]:
    """The pdf id of each row of a unit's weights, and the tree of rows, or None if state s has row s."""
    pdfs = leaves_of(tree)
    if len(pdfs) == states and all(
        node.position == Position.STATE for node in nodes_of(tree) if isinstance(node, Question)
    ):
        return [leaves_of(tree, {Position.STATE: state})[0] for state in range(states)], None
    rows = {pdf: row for row, pdf in enumerate(pdfs)}
    return pdfs, relabelled(tree, rows.__getitem__)


def _pooled_arcs(table: TransitionTable, phones: tuple[int, ...], occupancy: Floats) -> tuple[Floats, Floats]:
    """Entry (states,) and arcs (states, states + 1), the exit last, averaged over positions and contexts."""
    hmm = table.hmms[phones[0]]
    offset = int(hmm[0].pdf_class == NO_PDF)
    rows = np.zeros((len(hmm) - 1, len(hmm)))
    ours = np.isin(table.tuples[:, 0], phones)
    for number, state in enumerate(hmm[:-1]):
        targets, initial = map(np.array, zip(*state.arcs, strict=True))
        rows[number, targets] = initial
        places = np.flatnonzero(ours & (table.tuples[:, 1] == number))
        if len(places):
            ids = table.first_ids[places, None] + np.arange(len(targets))
            probabilities = np.exp(table.log_probabilities[ids].clip(-80))
            # A tuple that training never saw still has the topology's values, though its pdf may be busy.
            trained = ~np.isclose(probabilities, initial, rtol=1e-4).all(axis=1)
            used = trained if trained.any() else ~trained
            pdfs = table.tuples[places[used], 2].tolist()
            sharing = Counter(pdfs)
            weights = [(occupancy[pdf] + 1e-3) / sharing[pdf] for pdf in pdfs]
            rows[number, targets] = np.average(probabilities[used], axis=0, weights=weights)
    rows /= rows.sum(axis=1, keepdims=True)
    entry = rows[0, 1:-1] if offset else np.eye(len(rows))[0]
    return entry, rows[offset:, offset:]


def _pools(systems: list[list[Gmm]]) -> list[tuple[Floats, Gaussians]]:
    """For each system, weights over one pool of Gaussians, in which several pdfs' copies are one again.

    The systems' pools match, Gaussian for Gaussian.
    """
    shapes = np.hstack(
        [np.vstack([np.hstack([gmm.means, gmm.variances]) for gmm in gmms]) for gmms in systems]
    )
    columns: dict[bytes, int] = {}
    places = np.array([columns.setdefault(shape.tobytes(), len(columns)) for shape in shapes])
    rows = np.repeat(np.arange(len(systems[0])), [len(gmm.weights) for gmm in systems[0]])
    pools: list[tuple[Floats, Gaussians]] = []
    distinct = np.hsplit(shapes[np.unique(places, return_index=True)[1]], len(systems))
    for gmms, pool in zip(systems, distinct, strict=True):
        weights = np.zeros((len(gmms), len(columns)))
        np.add.at(weights, (rows, places), np.concatenate([gmm.weights / gmm.weights.sum() for gmm in gmms]))
        if pools:
            weights = np.where(pools[0][0] > 0, weights.clip(_LEAST_WEIGHT), 0)
        pools.append((weights, Gaussians(*(part.copy() for part in np.hsplit(pool, 2)))))
    return pools
