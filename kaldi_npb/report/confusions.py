"""What a decode took for what."""

from collections import Counter
from pathlib import Path

from kaldialign import align

from kaldi_npb.corpus.text.lines import read_table, read_text
from kaldi_npb.errors import InputError
from kaldi_npb.report.markup import Markup, figure, join, table, tag
from kaldi_npb.search.results import Texts, score

_NOTHING = ""  # what a deleted word became, or an inserted one came from
_LISTED, _IN_MATRIX = 15, 16


def find_decodes(exp: Path) -> list[Path]:
    return sorted(path.parent for path in exp.glob("*/reference") if path.with_name("text").is_file())


def confusions(folder: Path, model_time: float) -> Markup:
    if not all((folder / name).is_file() for name in ("text", "reference")):
        raise InputError(
            f"{folder}: lacks the files text and reference.\n"
            "Give the output of `decode` or `classify` on data that has transcripts."
        )
    references, hypotheses = _read_texts(folder / "reference"), _read_texts(folder / "text")
    # Only `wer` tells whether labels were scored place by place, as `classify` scores them.
    scored = read_text(folder / "wer").strip() if (folder / "wer").is_file() else ""
    in_step = scored == str(score(references, hypotheses, in_step=True))
    pairs = count_pairs(references, hypotheses, in_step)
    errors = Counter({pair: count for pair, count in pairs.items() if pair[0] != pair[1]})
    stale = (folder / "text").stat().st_mtime < model_time - 5
    return join(
        tag("h3", folder.absolute().name),
        tag("p", tag("code", str(score(references, hypotheses, in_step)))),
        tag("p", tag("mark", "This decode is older than the model.")) if stale else None,
        tag("div", _commonest(errors, pairs), _matrix(errors, pairs), class_="pair") if errors else None,
    )


def count_pairs(references: Texts, hypotheses: Texts, in_step: bool) -> Counter[tuple[str, str]]:
    """How often each word that was said met each word that was heard."""
    pairs: Counter[tuple[str, str]] = Counter()
    for name, said in references.items():
        heard = list(hypotheses.get(name, ()))
        if in_step or not said or not heard:
            length = max(len(said), len(heard))
            padded = ([*words, *[_NOTHING] * (length - len(words))] for words in (said, heard))
            pairs.update(zip(*padded, strict=True))
        else:
            pairs.update(align(said, heard, _NOTHING))
    return pairs


def _read_texts(path: Path) -> Texts:
    return {name: words.split() for name, (_, words) in read_table(path).items()}


def _word(word: str) -> object:
    return word or tag("em", "nothing")


def _commonest(errors: Counter[tuple[str, str]], pairs: Counter[tuple[str, str]]) -> Markup:
    totals: Counter[str] = Counter()
    for (said, _), count in pairs.items():
        totals[said] += count
    rows = [
        (_word(said), _word(heard), f"{count} of {totals[said]}" if said else count)
        for (said, heard), count in errors.most_common(_LISTED)
    ]
    return figure("The commonest errors", table(["Said", "Heard", "Times"], rows))


def _matrix(errors: Counter[tuple[str, str]], pairs: Counter[tuple[str, str]]) -> Markup:
    involved = dict.fromkeys(word for pair, _ in errors.most_common() for word in pair if word)
    words = [*sorted(list(involved)[:_IN_MATRIX]), _NOTHING]
    worst = max(errors.values())

    def cell(said: str, heard: str) -> Markup:
        count = pairs[said, heard]
        if said == heard or not count:
            return tag("td", count or None, class_="right" if count else None)
        return tag("td", count, style=f"background:rgb(230 120 20/{0.15 + 0.6 * count / worst:.2f})")

    head = tag("tr", tag("th"), [tag("th", tag("span", _word(word))) for word in words])
    rows = [tag("tr", tag("th", _word(said)), [cell(said, heard) for heard in words]) for said in words]
    return figure("Those words, said (rows) and heard (columns)", tag("table", head, rows, class_="matrix"))
