"""The figures of the run as a whole."""

from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.report.charts import history_chart, size_chart
from kaldi_npb.report.markup import Markup, counted, figure, join, table, tag
from kaldi_npb.report.record import Chain, Record
from kaldi_npb.report.verdict import Links

_CHAIN_ROWS = 8  # that are shown without a click


def progress(record: Record) -> Markup:
    stages, figures = [each.stage for each in record.history], []
    if record.discovery:
        counts = record.discovery.units
        figures.append(figure("Units in use", history_chart("Units", counts, ["discovery"] * len(counts))))
    for caption, values, finest in (
        ("Log-likelihood of a frame", [each.log_likelihood for each in record.history], 0.01),
        ("States", [each.states for each in record.history], 1),
        ("Gaussians", [each.gaussians for each in record.history], 1),
    ):
        if values:
            figures.append(figure(caption, history_chart(caption, values, stages, finest)))
    order = " → ".join(dict.fromkeys(stages))
    return join(tag("p", f"Stages: {order}.", class_="note"), tag("div", figures, class_="figures"))


def sizes(model: AcousticModel) -> Markup:
    names, units = list(model.units), model.units.values()
    frames = [float(unit.occupancy.sum()) for unit in units]
    measures = {
        "States": [unit.states for unit in units],
        "Gaussians": [len(unit.gaussians) for unit in units],
        "Arcs": [unit.arcs for unit in units],
    }
    figures = [
        figure(f"{what} of each unit", size_chart(what, frames, values, names))
        for what, values in measures.items()
    ]
    return tag("div", figures, class_="figures")


def agreement(chains: dict[str, list[Chain]], links: Links) -> Markup:
    """Units whose chains disagree most come first."""
    gaps = {name: max(c.states for c in each) - min(c.states for c in each) for name, each in chains.items()}
    rows = [
        (
            links([name]),
            ", ".join(str(chain.states) for chain in chains[name]),
            ", ".join(str(chain.gaussians) for chain in chains[name]),
            ", ".join(f"{chain.log_likelihood:.2f}" for chain in chains[name]),
        )
        for name in sorted(chains, key=lambda name: -gaps[name])
    ]
    heads, rest = ["Unit", "States", "Gaussians", "Log-likelihood"], rows[_CHAIN_ROWS:]
    same, near = (sum(gap <= most for gap in gaps.values()) for most in (0, 1))
    return join(
        tag(
            "p",
            f"Independent chains found the same number of states for {same} of "
            f"{counted(len(chains), 'unit')}, and numbers within one of each other for {near}. "
            "Each row lists one unit's chains, and the widest disagreement comes first.",
        ),
        table(heads, rows[:_CHAIN_ROWS]),
        tag("details", tag("summary", counted(len(rest), "more unit")), table(heads, rest)) if rest else None,
    )
