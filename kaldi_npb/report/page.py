"""`report.html`: one page that needs no other file and runs no script."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from kaldi_npb import __version__
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import load_model
from kaldi_npb.report.confusions import confusions
from kaldi_npb.report.markup import Markup, counted, join, tag
from kaldi_npb.report.record import Record, read_record
from kaldi_npb.report.run import agreement, progress, sizes
from kaldi_npb.report.spectrogram import spectrogram
from kaldi_npb.report.units import SHARE, unit_card
from kaldi_npb.report.verdict import verdict

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)
_KEY = (
    "A pass through a unit runs from entry to exit. Thicker arcs are taken more often, and orange arcs lead "
    "back. In the table of transitions, a square's area is its probability, and self-loops are pale. "
    f"A state uses a Gaussian if it gives it at least {SHARE:.0%} of its frames."
)
_MOST_LINKS = 30


def stylesheet(name: str) -> Markup:
    return Markup(files("kaldi_npb.report").joinpath(name).read_text(encoding="utf-8"))


def write_report(exp: Path, decodes: Sequence[Path] = ()) -> Path:
    """Writes `exp/report.html`, with the confusions of the decodes in these folders."""
    model, record = load_model(exp / "final.npb"), read_record(exp / "training.json")
    results = [confusions(folder, (exp / "final.npb").stat().st_mtime) for folder in decodes]
    page = _page(exp.resolve().name, model, record, results)
    # A folder's name need not be valid UTF-8.
    write_text(exp / "report.html", page.encode(errors="replace").decode())
    return exp / "report.html"


def _page(title: str, model: AcousticModel, record: Record | None, results: list[Markup]) -> str:
    anchors = {name: f"unit-{place}" for place, name in enumerate(model.units)}

    def links(names: Sequence[str]) -> Markup:
        shown = [tag("a", name, href=f"#{anchors.get(name, 'units')}") for name in names[:_MOST_LINKS]]
        rest = len(names) - len(shown)
        return join(Markup(", ".join(shown)), f" and {rest} more" if rest else None)

    sections = {
        "Verdict": verdict(record, links),
        "Confusions": join(results),
        "Training": record and progress(record),
        "Chains": record and record.chains and agreement(record.chains, links),
        "Size and data": sizes(model),
        "Example": record and record.example and spectrogram(record.example, model.pipeline),
        "Units": _units(model, record, anchors),
    }
    ids = {heading: heading.split()[0].lower() for heading, content in sections.items() if content}
    body = tag(
        "body",
        tag("h1", title),
        tag("p", _summary(model, record)),
        tag("nav", [tag("a", heading, href=f"#{anchor}") for heading, anchor in ids.items()]),
        [tag("section", tag("h2", heading), sections[heading], id=anchor) for heading, anchor in ids.items()],
        tag(
            "footer",
            None
            if results
            else "After decoding into a folder here, `kaldi-npb report` adds the confusions. ",
            f"Written by kaldi-npb {__version__}.",
        ),
    )
    style = tag("style", stylesheet("page.css"), stylesheet("figures.css"))
    head = tag("head", _HEAD, tag("title", f"{title}: kaldi-npb report"), style)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _summary(model: AcousticModel, record: Record | None) -> str:
    parts = [counted(len(model.units), "unit"), counted(model.states, "state")]
    parts += [counted(model.pdfs, "pdf")] * (model.pdfs != model.states)
    summary = f"{', '.join(parts)} and {counted(model.gaussians, 'Gaussian')}"
    if record is None:
        return f"{summary}."
    minutes = record.frames * model.pipeline.frame_shift / 60
    data = f"{counted(record.utterances, 'utterance')} ({minutes:,.1f} minutes)"
    return f"{summary}, by {model.method} from {data}."


def _units(model: AcousticModel, record: Record | None, anchors: dict[str, str]) -> Markup:
    flags = {"too little data": record.scarce_units, "at a cap": record.capped_units} if record else {}
    index, cards = [], []
    for name, unit in model.units.items():
        warnings = [warning for warning, names in flags.items() if name in names]
        style = "warn" if warnings else None
        index.append(tag("a", name, " ", tag("small", unit.states), href=f"#{anchors[name]}", class_=style))
        durations = record.durations.get(name) if record else None
        cards.append(unit_card(name, anchors[name], unit, durations, model.pipeline.frame_shift, warnings))
    return join(
        tag("p", "Each unit, with its number of states:", class_="note"),
        tag("div", index, class_="index"),
        tag("p", _KEY, class_="note"),
        cards,
    )
