"""What export and import do to a unit's tree."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.tree import Position, Question, Tree


def tree_of(unit: Unit) -> Tree:
    return table_tree(Position.STATE, list(enumerate(range(unit.states)))) if unit.tree is None else unit.tree


def table_tree(position: Position, branches: Sequence[tuple[int, Tree]]) -> Tree:
    """Balanced questions that send each value to its branch."""
    return choice_tree(position, [((value,), branch) for value, branch in branches])


def choice_tree(position: Position, branches: Sequence[tuple[Collection[int], Tree]]) -> Tree:
    """Balanced questions that send each set of values to its branch."""
    if len(branches) == 1:
        return branches[0][1]
    yes, no = branches[: len(branches) // 2], branches[len(branches) // 2 :]
    values = frozenset(value for members, _ in yes for value in members)
    return Question(position, values, choice_tree(position, yes), choice_tree(position, no))


def narrowed(tree: Tree, phones: frozenset[int], states: dict[int, int]) -> Tree:
    """The tree for these centre phones and for new states, each of which answers as the state it maps to.

    Questions that this settles are dropped. Like Kaldi, it takes any question about a neighbour as open.
    """
    if not isinstance(tree, Question):
        return tree
    if tree.position == Position.CENTRE:
        values = phones & tree.values
        sides = (values, states), (phones - values, states)
    elif tree.position == Position.STATE:
        yes = {new: old for new, old in states.items() if old in tree.values}
        values = frozenset(yes)
        sides = (phones, yes), (phones, {new: old for new, old in states.items() if new not in yes})
    else:
        values, sides = tree.values, ((phones, states), (phones, states))
    if not values:
        return narrowed(tree.no, phones, states)
    if not all(sides[1]):
        return narrowed(tree.yes, phones, states)
    return Question(tree.position, values, narrowed(tree.yes, *sides[0]), narrowed(tree.no, *sides[1]))


def relabelled(tree: Tree, label: Callable[[int], int]) -> Tree:
    if not isinstance(tree, Question):
        return int(label(tree))
    return Question(tree.position, tree.values, relabelled(tree.yes, label), relabelled(tree.no, label))


def leaves_of(tree: Tree, known: dict[Position, int] | None = None) -> list[int]:
    """The distinct leaves, in ascending order, that the known values leave possible."""
    leaves, pending, known = set(), [tree], known or {}
    while pending:
        node = pending.pop()
        if not isinstance(node, Question):
            leaves.add(int(node))
        elif node.position in known:
            pending.append(node.yes if known[node.position] in node.values else node.no)
        else:
            pending += [node.yes, node.no]
    return sorted(leaves)


def pdfs_by_phone(model: AcousticModel, name: str) -> dict[tuple[int, ...], list[int]]:
    """Each state's row of weights, with the unit's phones that have those rows."""
    if model.uses_context:
        raise InputError(
            "This model's pdfs depend on neighbouring phones, so a unit is not one fixed HMM.\n"
            "Export a model trained with --context none, or build this one's graph with utils/mkgraph.sh."
        )
    unit, groups = model.units[name], defaultdict(list)
    tree = tree_of(unit)
    for phone in model.unit_phones[name]:
        known = ({Position.CENTRE: phone, Position.STATE: state} for state in range(unit.states))
        groups[tuple(leaves_of(tree, each)[0] for each in known)].append(phone)
    return groups
