"""Kaldi's `tree` file, as one `Tree` over all phones. Its states are pdf-classes and its leaves pdf ids."""

from pathlib import Path

from kaldi_npb.hmm.checks import MAX_PHONES
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.tree import Position, Question, Tree, asks_about_neighbours
from kaldi_npb.kaldi.model.unit_trees import choice_tree, relabelled, tree_of
from kaldi_npb.kaldi.streams import Reader, Writer

NO_ANSWER = -1  # the leaf where Kaldi's tree has none
MAX_DEPTH = 250

_PDF_CLASS_KEY = -1


def whole_tree(model: AcousticModel) -> Tree:
    """The tree of a reshaped model."""
    assert model.kaldi_pdfs is not None
    branches = []
    for (name, unit), first in zip(model.units.items(), model.first_pdfs, strict=False):
        numbers = model.kaldi_pdfs[first : first + unit.pdfs].tolist()
        branches.append((model.unit_phones[name], relabelled(tree_of(unit), numbers.__getitem__)))
    return choice_tree(Position.CENTRE, branches)


def write_tree(tree: Tree, path: Path, binary: bool = False) -> None:
    centre = int(asks_about_neighbours(tree))
    out = Writer(binary)
    out.tokens("ContextDependency")
    out.integers(2 * centre + 1, centre)
    out.tokens("ToPdf")
    pending: list[Tree | None] = [tree]  # None closes a question
    while pending:
        node = pending.pop()
        if node is None:
            out.tokens("}")
            out.newline()
        elif isinstance(node, Question):
            out.tokens("SE")
            is_state = node.position == Position.STATE
            out.integers(_PDF_CLASS_KEY if is_state else node.position - Position.CENTRE + centre)
            out.integer_vector(sorted(node.values))
            out.tokens("{")
            pending += [None, node.no, node.yes]
        else:
            out.tokens("CE")
            out.integers(node)
    out.tokens("EndContextDependency")
    out.newline()
    out.save(path)


def read_tree(path: Path) -> Tree:
    source = Reader(path)
    source.expect("ContextDependency")
    width = source.integer(1)
    centre = source.integer(0, width - 1)

    def position() -> Position:
        key = source.integer(_PDF_CLASS_KEY, width - 1)
        if key == _PDF_CLASS_KEY:
            return Position.STATE
        if abs(key - centre) > 1:
            raise source.error(
                f"the tree looks {abs(key - centre)} phones away, and contexts wider than a triphone "
                "cannot be imported",
                "Import a monophone, biphone or triphone system.",
            )
        return Position(Position.CENTRE + key - centre)

    def node(depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise source.error(f"the tree is more than {MAX_DEPTH} questions deep, the limit")
        kind = source.expect("CE", "SE", "TE", "NULL")
        if kind in ("CE", "NULL"):
            return source.integer() if kind == "CE" else NO_ANSWER
        asked = position()
        if kind == "SE":
            values = frozenset(source.integer_vector())
            if not all(0 <= value < MAX_PHONES for value in values):
                raise source.error("the tree asks about a phone or a pdf-class that cannot exist")
            source.expect("{")
            question = Question(asked, values, node(depth + 1), node(depth + 1))
            source.expect("}")
            return question
        size = source.count()
        source.expect("(")
        branches = [((value,), node(depth + 1 + size.bit_length())) for value in range(size)]
        source.expect(")")
        return choice_tree(asked, [*branches, ((), NO_ANSWER)])

    source.expect("ToPdf")
    tree = node(0)
    source.expect("EndContextDependency")
    return tree
