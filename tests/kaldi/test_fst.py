import kaldifst
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.kaldi.fst import graph_of, read_fst, write_fst

small = st.integers(0, 5)
arc_lists = st.lists(st.tuples(small, small, small, small, st.floats(-8, 8, width=32)), max_size=12)


def arcs_of(graph):
    columns = (graph.sources, graph.targets, graph.phones, graph.words, graph.costs)
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


@given(arc_lists, st.booleans())
def test_openfst_reads_what_we_write_and_we_read_what_it_writes(tmp_path_factory, arcs, by_output):
    path = tmp_path_factory.mktemp("fst") / "a.fst"
    write_fst(graph_of(arcs, {5: 0.5}), path, by_output)
    theirs = kaldifst.StdVectorFst.read(str(path))
    assert sum(theirs.num_arcs(state) for state in range(6)) == len(arcs)
    for kind in (kaldifst.StdVectorFst, kaldifst.StdConstFst):
        kind(theirs).write(str(path))
        assert arcs_of(read_fst(path)) == sorted(arcs)
        assert read_fst(path).final_costs.tolist() == [np.inf] * 5 + [0.5]


def test_symbol_tables_are_skipped_and_the_start_becomes_node_0(tmp_path):
    theirs = kaldifst.compile("1 0 1 1 0.5\n0 0.25\n", keep_state_numbering=True)
    symbols = kaldifst.SymbolTable.from_str("<eps> 0\na 1\n")
    theirs.input_symbols = theirs.output_symbols = symbols
    theirs.write(str(tmp_path / "a.fst"))
    graph = read_fst(tmp_path / "a.fst")
    assert (arcs_of(graph), graph.final_costs.tolist()) == ([(0, 1, 1, 1, 0.5)], [np.inf, 0.25])
