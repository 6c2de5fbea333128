"""The pieces of the page. Only `Html` passes into it unescaped, and only this module makes any."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from lacunar.plot import canvas
from lacunar.results.display import grid_as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Figures have more pixels than they are shown with, to stay sharp on fine screens and on paper.
_DPI, _SHOWN_DPI = 140, 92
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.55 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .4rem }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #bfc5ca }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem }
h2, h3 { break-after: avoid }
nav a { color: #0072b2; margin-right: 1.1rem; text-decoration: none; display: inline-block }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0 }
summary { color: #0072b2; cursor: pointer }
.table { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .22rem .7rem; text-align: right; border-bottom: 1px solid #eceef0 }
td { white-space: nowrap }
#table-1 td { white-space: normal }
tr > :first-child { text-align: left; padding-left: 0 }
thead th { border-bottom: 1px solid #666; vertical-align: bottom }
tbody th { font-weight: normal }
.aside { color: #555; font-size: .9rem }
.warning { border-left: 4px solid #d55e00; background: #fdf1e8; padding: .5rem .8rem }
@media print { nav { display: none } body { margin: 0 } img, tr { break-inside: avoid } }
"""


class Html(str):
    """Markup. Any other string is text."""


def _joined(parts: Iterable[str]) -> str:
    return "".join(part if isinstance(part, Html) else escape(part) for part in parts)


def tag(name: str, *parts: str, **attributes: str) -> Html:
    """A trailing underscore lets an attribute be called `class`."""
    given = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{given}>{_joined(parts)}</{name}>" + "\n" * (name != "a"))


def aside(words: str) -> Html:
    return tag("p", words, class_="aside")


def warning(words: str) -> Html:
    return tag("p", words, class_="warning")


def items(lines: Iterable[str], kind: str = "ul") -> Html:
    return tag(kind, *(tag("li", line) for line in lines))


def table(grid: Sequence[Sequence[str]]) -> Html:
    """The first row and the first column are headings."""
    return tag("div", Html(grid_as_html(grid)), class_="table")


def folded(summary: str, *parts: str) -> Html:
    return tag("details", tag("summary", summary), *parts)


def image(figure: "Figure", description: str) -> Html:
    encoded = base64.b64encode(canvas.png(figure, _DPI)).decode()
    width, height = (round(inches * _SHOWN_DPI) for inches in figure.get_size_inches())
    size = f'width="{width}" height="{height}"'
    return Html(f'<img alt="{escape(description)}" {size} src="data:image/png;base64,{encoded}">\n')


def document(title: str, *parts: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n{tag('body', *parts)}</html>\n"
    )
