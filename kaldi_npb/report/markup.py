"""HTML and SVG in which every plain string is escaped, so that users' names stay text."""

from collections.abc import Iterable, Sequence
from html import escape
from types import GeneratorType


class Markup(str):
    """Text that is already HTML."""


def join(*parts: object) -> Markup:
    """Lists and generators are flattened, and None is left out."""
    pieces: list[str] = []
    for part in parts:
        if isinstance(part, list | GeneratorType):
            pieces.append(join(*part))
        elif part is not None:
            pieces.append(part if isinstance(part, Markup) else escape(str(part)))
    return Markup("".join(pieces))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """In an attribute's name, a last `_` is dropped and any other becomes `-`."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="'
        + (f'{value:.1f}"' if isinstance(value, float) else f'{escape(str(value))}"')
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{settings}>{join(*children)}</{name}>")


def svg(width: float, height: float, label: str, /, *children: object, **attributes: object) -> Markup:
    box = f"0 0 {width:.0f} {height:.0f}"
    return tag("svg", *children, viewBox=box, role="img", aria_label=label, **attributes)


def wide_svg(width: float, height: float, label: str, *children: object) -> Markup:
    """Shrinks only while it can still be read. On a narrower screen it scrolls sideways."""
    style = f"min-width:{0.85 * width:.0f}px;max-width:{1.15 * width:.0f}px"
    return svg(width, height, label, *children, style=style)


def text(content: object, x: float, y: float, anchor: str = "middle", **attributes: object) -> Markup:
    return tag("text", content, x=x, y=y, text_anchor=anchor, **attributes)


def boxes(style: str, corners_and_sizes: Iterable[Sequence[float]]) -> Markup:
    """Many rectangles, each given as x, y, width and height, in one element."""
    outline = "".join(f"M{x:.1f} {y:.1f}h{w:.1f}v{h:.1f}h-{w:.1f}z" for x, y, w, h in corners_and_sizes)
    return Markup(f'<path class="{style}" d="{outline}"/>' if outline else "")


def figure(caption: object, picture: Markup, style: str | None = None) -> Markup:
    return tag("figure", tag("figcaption", caption), tag("div", picture, class_="scroll"), class_=style)


def table(heads: Sequence[object], rows: Iterable[Sequence[object]]) -> Markup:
    body = [tag("tr", [tag("td", cell) for cell in row]) for row in rows]
    return tag("div", tag("table", tag("tr", [tag("th", head) for head in heads]), body), class_="scroll")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
