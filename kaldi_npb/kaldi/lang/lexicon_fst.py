"""The lexicon as a transducer from phones to words (`L.fst`), and back; and the word loop (`G.fst`)."""

import math
from collections import Counter
from itertools import count

import numpy as np

from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.kaldi.fst import Arc, graph_of
from kaldi_npb.kaldi.lang.language import Lang, Lexicon, Pronunciation

_START, _LOOP, _SILENCE, _AFTER_SILENCE = range(4)


def disambiguated(lexicon: Lexicon, first_symbol: int) -> tuple[Lexicon, int]:
    """Ends homophones and prefixes with symbols from `first_symbol` on. Also gives the first unused one."""
    repeats = Counter(variant.phones for _, variant in lexicon)
    prefixes = {phones[:end] for phones in repeats for end in range(len(phones))}
    used: Counter[tuple[int, ...]] = Counter()
    marked = []
    for word, variant in lexicon:
        phones = variant.phones
        if repeats[phones] > 1 or phones in prefixes:
            variant = Pronunciation((*phones, first_symbol + used[phones]), variant.probability)
            used[phones] += 1
        marked.append((word, variant))
    return marked, first_symbol + max(used.values(), default=0)


def lexicon_graph(
    lang: Lang, lexicon: Lexicon, silence_symbol: int = 0, backoff: tuple[int, int] | None = None
) -> PhoneGraph:
    """For `L_disambig.fst`, `silence_symbol` follows optional silence and `backoff` is #0's two ids."""
    silent = lang.silence_probability if lang.optional_silence else 0.0
    endings = [(_LOOP, -math.log1p(-silent))] + ([(_SILENCE, -math.log(silent))] if silent else [])
    arcs: list[Arc] = [(_START, target, 0, 0, cost) for target, cost in endings]
    if silent and lang.optional_silence:
        arcs.append((_SILENCE, _AFTER_SILENCE if silence_symbol else _LOOP, lang.optional_silence, 0, 0.0))
        if silence_symbol:
            arcs.append((_AFTER_SILENCE, _LOOP, silence_symbol, 0, 0.0))
    if backoff:
        arcs.append((_LOOP, _LOOP, *backoff, 0.0))
    fresh = count(max(max(arc[:2]) for arc in arcs) + 1)
    for word, variant in lexicon:
        source, output, cost = _LOOP, word, -math.log(variant.probability)
        for phone in variant.phones[:-1]:
            arcs.append((source, target := next(fresh), phone, output, cost))
            source, output, cost = target, 0, 0.0
        arcs += [(source, target, variant.phones[-1], output, cost + more) for target, more in endings]
    return graph_of(arcs, {_LOOP: 0.0})


def word_loop(lang: Lang) -> PhoneGraph:
    """Every real word, and the sentence's end, are equally likely."""
    cost = math.log(len(lang.real_words) + 1)
    return graph_of(((0, 0, word, word, cost) for word in lang.real_words), {0: cost})


def spelled_out(graph: PhoneGraph, optional_silence: int | None) -> tuple[Lexicon, float]:
    """The pronunciations and the probability of optional silence in an `L.fst` from `prepare_lang.sh`."""
    leaving: list[list[tuple[int, int, int, float]]] = [[] for _ in graph.final_costs]
    columns = (graph.sources, graph.targets, graph.phones, graph.words, graph.costs)
    for source, target, phone, word, cost in zip(*(column.tolist() for column in columns), strict=True):
        leaving[source].append((target, phone, word, cost))
    hubs = set(np.unique(graph.sources[graph.words > 0]).tolist())
    # Words leave from one state when no silence came before them.
    openings = [
        (target, max(cost, 0.0)) for target, phone, _, cost in leaving[0] if not phone and target in hubs
    ]
    loop, no_silence = openings[0] if openings and 0 not in hubs else (0, 0.0)
    barred = hubs - {loop}
    if no_silence:
        only_silence = [(loop, optional_silence)]
        barred |= {state for state, arcs in enumerate(leaving) if [arc[:2] for arc in arcs] == only_silence}
    lexicon = []
    for target, phone, word, cost in leaving[loop]:
        phones, visited = [phone], set()
        while word and target != loop and target not in barred and target not in visited:
            visited.add(target)
            onward = [arc for arc in leaving[target] if arc[0] not in barred]
            if not onward:
                break
            target, phone, _, more = onward[0]
            phones.append(phone)
            cost += more
        if word and target == loop and any(phones):
            probability = float(f"{math.exp(-min(max(cost - no_silence, 0), 80)):.5g}")
            lexicon.append((word, Pronunciation(tuple(filter(None, phones)), probability)))
    return lexicon, min(round(-math.expm1(-no_silence), 6), 0.999999)
