"""The plain answers with which the page opens."""

from collections import Counter
from collections.abc import Callable, Sequence

from kaldi_npb.errors import some_of
from kaldi_npb.report.markup import Markup, counted, table, tag
from kaldi_npb.report.record import Discovery, Record, Round
from kaldi_npb.training.record import FEW_SEGMENTS

# Stages that do not raise the likelihood. Release 0.1.0 called MMI "contrast".
_OTHER_AIMS = ("alignment", "widening", "MMI", "contrast", "alignment model")
_LEVEL = 0.05  # nats a frame: a smaller change in a round counts as none
_STEADY = 0.02  # the same, as a share of a size
_POOR_FIT = 2.0  # nats a frame below the median

Links = Callable[[Sequence[str]], Markup]  # from units' names to links to their figures


def verdict(record: Record | None, links: Links) -> Markup:
    if record is None:
        return tag("p", "This model has no training.json, as after import, so only its units can be shown.")
    answers = [_settling(record.history), _caps(record, links), _scarcity(record, links), _fit(record)]
    if record.discovery:
        answers.insert(0, _discovery(record.discovery))
    if record.skipped:
        answers.append(_skipped(record.skipped))
    return tag("ul", answers, class_="verdict")


def _answer(good: bool, headline: str, *details: object) -> Markup:
    return tag("li", tag("strong", headline), " ", *details, class_="good" if good else "warn")


def _settling(history: list[Round]) -> Markup:
    history = [each for each in history if each.stage not in _OTHER_AIMS]
    if len(history) > 2 and not history[-1].settled and history[-1].stage != history[-2].stage:
        history = history[:-1]  # a last stage of one round, such as widening, has nothing to settle
    if history and history[-1].settled:
        return _answer(True, "Training settled.", f"The stage {history[-1].stage} met its stopping rule.")
    if len(history) < 2:
        return _answer(False, "Training was too short to tell whether it settled.")
    before, last = history[-2:]
    gain = last.log_likelihood - before.log_likelihood
    states, gaussians = last.states - before.states, last.gaussians - before.gaussians
    level = (
        abs(gain) < _LEVEL
        and max(abs(states) / (before.states or 1), abs(gaussians) / (before.gaussians or 1)) <= _STEADY
    )
    return _answer(
        level,
        "Training levelled off." if level else "Training was still moving when it ended.",
        f"The last round changed the log-likelihood by {gain:+.2f} a frame, ",
        f"the states by {states:+,} and the Gaussians by {gaussians:+,}."
        if states or gaussians
        else "and left the sizes as they were.",
    )


def _caps(record: Record, links: Links) -> Markup:
    if not record.capped_units:
        return _answer(True, "No unit reached a cap.")
    return _answer(
        False,
        f"{counted(len(record.capped_units), 'unit')} reached a cap:",
        links(record.capped_units),
        ". Raise --max-states or --max-gaussians to let the data set the size.",
    )


def _scarcity(record: Record, links: Links) -> Markup:
    if not record.scarce_units:
        return _answer(True, "Every unit had enough data:", f"{FEW_SEGMENTS} segments or more.")
    return _answer(
        False,
        f"{counted(len(record.scarce_units), 'unit')} had too little data",
        f"(under {FEW_SEGMENTS} segments): ",
        links(record.scarce_units),
        ".",
    )


def _fit(record: Record) -> Markup:
    worst = record.worst_utterances
    poor = [name for name, score in worst.items() if score < record.median_score - _POOR_FIT]
    listing = tag(
        "details",
        tag("summary", f"The {len(worst)} worst scores; the median is {record.median_score:.2f}"),
        table(["Utterance", "Score"], [(name, f"{score:.2f}") for name, score in worst.items()]),
    )
    if not poor:
        return _answer(
            True,
            "No utterance fits far worse than the rest.",
            f"The worst: {', '.join(list(worst)[:3])}.",
            listing,
        )
    amount = ("At least " if len(poor) == len(worst) else "") + counted(len(poor), "utterance")
    return _answer(
        False,
        f"{amount} fitted poorly:",
        f"{some_of(poor, 5)}. Check the transcripts and the audio.",
        listing,
    )


def _skipped(skipped: dict[str, str]) -> Markup:
    reasons = Counter(skipped.values()).most_common(20)
    rows = [
        (why, count, some_of([name for name in skipped if skipped[name] == why])) for why, count in reasons
    ]
    listing = tag("details", tag("summary", "Which, and why"), table(["Reason", "Count", "Utterances"], rows))
    return _answer(False, f"Training skipped {counted(len(skipped), 'utterance')}.", listing)


def _discovery(discovery: Discovery) -> Markup:
    found = discovery.units[-1]
    if found < discovery.max_units:
        return _answer(
            True,
            f"The data chose {counted(found, 'unit')}",
            f"of at most {discovery.max_units}. The quiet ones then became one silence.",
        )
    return _answer(False, f"Discovery used all {found} units.", "Raise --max-units to let the data choose.")
