"""Composes a lexicon with a grammar: `python compile_graph.py FOLDER`.

kaldilm and kaldifst print as they work and end the process on a fault, so `grammar.py` runs this apart.
FOLDER holds L.fst, and either G.fst or lm.arpa with words.txt. It gains LG.fst and then, if that can be
determinised, small.fst.
"""

import os
import sys

import kaldifst

# A grammar that cannot be determinised would grow for ever.
MAX_GROWTH, MIN_STATE_LIMIT = 20, 100_000


def compile_graph(folder: str) -> None:
    os.chdir(folder)
    if os.path.exists("lm.arpa"):
        import kaldilm

        kaldilm.arpa2fst("lm.arpa", "G.fst", disambig_symbol="#0", read_symbol_table="words.txt")
    graph = kaldifst.compose(kaldifst.StdVectorFst.read("L.fst"), kaldifst.StdVectorFst.read("G.fst"))
    _save(graph, "LG.fst")
    if graph.num_states:
        limit = min(MAX_GROWTH * graph.num_states + MIN_STATE_LIMIT, 2**31 - 1)
        kaldifst.determinize_star(graph, max_states=limit, use_log=True)
        kaldifst.minimize_encoded(graph)
        _save(graph, "small.fst")


def _save(graph: kaldifst.StdVectorFst, name: str) -> None:
    if graph.write("partial"):
        os.replace("partial", name)


if __name__ == "__main__":
    compile_graph(sys.argv[1])
