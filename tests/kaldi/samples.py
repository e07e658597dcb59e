"""Small langs, awkward models and speech drawn from them, with plain reference arithmetic."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.store import save_model
from kaldi_npb.hmm.tree import Position, Question, look_up
from kaldi_npb.kaldi.alignments import write_alignments
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.lang.directory import read_lang

LEXICON = 'CAT k a t\nAT a t\nTACK t a k\nTAC t a k\nA a\nA ʃ/"\nSHAH ʃ/" a\n'
ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99 <s> -0.5
-0.6 </s>
-0.5 CAT -0.25
-0.7 AT -0.1
-0.9 TACK

\\2-grams:
-0.1 <s> CAT
-0.2 CAT AT
-0.3 AT </s>

\\end\\
"""
PLAIN = Pipeline(raw_dimension=3, normalise_means=False, delta_order=0)


def small_lang(folder, position_dependent=False, oov=None):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "words.dic").write_text(LEXICON, "utf-8")
    return read_lang(folder / "words.dic", oov, position_dependent)


def sparse_rows(rng, shape, needed):
    rows = rng.uniform(0.2, 1, shape) * ((rng.random(shape) < 0.4) | needed)
    return rows / rows.sum(axis=-1, keepdims=True)


def random_tree(rng, lang, phones, states, pdfs, depth=3):
    if depth == 0:
        return int(rng.integers(pdfs))
    position = Position(rng.integers(4))
    choices = {Position.CENTRE: phones, Position.STATE: range(states)}.get(position, range(len(lang.phones)))
    values = frozenset(value for value in choices if rng.random() < 0.5)
    return Question(
        position, values, *(random_tree(rng, lang, phones, states, pdfs, depth - 1) for _ in "yn")
    )


def random_unit(rng, lang, phones, states, context, dimension):
    """Any arcs may be there: skips, returns, several entries and exits, and states without self-loops."""
    onward = sparse_rows(rng, (states, states + 1), np.eye(states, states + 1, 1, dtype=bool))
    pdfs = states + 2 if context else states
    weights = sparse_rows(rng, (pdfs, pdfs + 1), np.eye(pdfs, pdfs + 1, dtype=bool))
    pool = Gaussians(rng.normal(0, 6, (pdfs + 1, dimension)), rng.uniform(0.05, 0.2, (pdfs + 1, dimension)))
    entry = sparse_rows(rng, states, np.arange(states) == 0)
    tree = random_tree(rng, lang, phones, states, pdfs) if context else None
    return Unit(entry, onward[:, :-1], onward[:, -1], weights, pool, rng.uniform(5, 50, pdfs), tree)


def random_model(lang, seed, context=False, pipeline=PLAIN):
    rng = np.random.default_rng(seed)
    units = {
        name: random_unit(rng, lang, phones, (place + seed) % 4 + 1, context, pipeline.dimension)
        for place, (name, phones) in enumerate(lang.units.items())
    }
    return AcousticModel(units, lang.phones, lang.units, pipeline)


def unit_of(model, phone):
    return next(model.units[name] for name, phones in model.unit_phones.items() if phone in phones)


def state_weights(unit, context):
    """(states, gaussians) given the left, centre and right phones."""
    events = np.array([[*context, state] for state in range(unit.states)])
    return unit.weights if unit.tree is None else unit.weights[look_up(unit.tree, events)]


def mixture_scores(weights, gaussians, frames):
    """(frames, mixtures)"""
    scores = norm.logpdf(frames[:, None], gaussians.means, np.sqrt(gaussians.variances)).sum(axis=2)
    return np.column_stack([logsumexp(scores[:, row > 0], b=row[row > 0], axis=1) for row in weights])


def passage_score(model, context, frames):
    """The log-likelihood of one passage through a phone, summed over its paths."""
    unit = unit_of(model, context[1])
    scores = mixture_scores(state_weights(unit, context), unit.gaussians, frames)
    with np.errstate(divide="ignore"):
        forward = np.log(unit.entry) + scores[0]
        for row in scores[1:]:
            forward = logsumexp(forward[:, None] + np.log(unit.transitions), axis=0) + row
        return logsumexp(forward + np.log(unit.exit))


def draw(model, phones, rng):
    """An alignment of these phones, and its frames."""
    states, frames, bounds = [], [], [0]
    for context in zip([0, *phones], phones, [*phones[1:], 0], strict=False):
        unit = unit_of(model, context[1])
        weights, state = state_weights(unit, context), rng.choice(unit.states, p=unit.entry)
        while state < unit.states:
            chosen = rng.choice(len(unit.gaussians), p=weights[state])
            frames.append(rng.normal(unit.gaussians.means[chosen], np.sqrt(unit.gaussians.variances[chosen])))
            states.append(state)
            state = rng.choice(unit.states + 1, p=np.r_[unit.transitions[state], unit.exit[state]])
        bounds.append(len(states))
    alignment = Alignment(np.array(bounds), np.array(phones), np.full(len(phones), -1), np.array(states))
    return alignment, np.array(frames, np.float32)


def speak(model, lang, count, seed=0):
    """Utterances by three speakers, with their alignments and their frames by id."""
    rng = np.random.default_rng(seed)
    words = [lang.word_ids[word] for word in ("CAT", "SHAH")]  # no phone comes twice in a row
    utterances, alignments, frames = [], {}, {}
    for number in range(count):
        said = rng.choice(words, 3)
        phones = [phone for word in said for phone in lang.pronunciations[word][0].phones]
        name = f"s{number % 3}-{number:03}"
        utterances.append(Utterance(name, name[:2], tuple(lang.words[word] for word in said)))
        alignments[name], frames[name] = draw(model, [lang.optional_silence, *phones], rng)
    return sorted(utterances, key=lambda utterance: utterance.id), alignments, frames


def write_exp(folder, model, lang, count=6):
    """A whole experiment directory with two jobs of alignments."""
    utterances, alignments, frames = speak(model, lang, count)
    write_experiment(model, lang, folder)
    save_model(model, folder / "final.npb")
    write_alignments(folder, model, utterances, alignments, 2)
    return utterances, alignments, frames


def path_cost(graph, inputs, outputs):
    """The cost of the best path with these labels, epsilons aside."""
    best, pending = {}, [(0, 0, 0, 0.0)]
    while pending:
        node, read, written, cost = pending.pop()
        if cost < best.get((node, read, written), np.inf):
            best[node, read, written] = cost
            for arc in np.flatnonzero(graph.sources == node):
                phone, word = graph.phones[arc], graph.words[arc]
                if phone in (0, *inputs[read : read + 1]) and word in (0, *outputs[written : written + 1]):
                    step = (read + int(phone > 0), written + int(word > 0), cost + graph.costs[arc])
                    pending.append((graph.targets[arc], *step))
    ends = [
        cost + graph.final_costs[key[0]]
        for key, cost in best.items()
        if key[1:] == (len(inputs), len(outputs))
    ]
    return min(ends, default=np.inf)
