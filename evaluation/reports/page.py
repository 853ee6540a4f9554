"""The parts of a page. Every `str` argument is text, and is escaped here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: #fff;
       max-width: 1040px; margin: 0 auto; padding: 24px 20px 48px; }
h1 { font-size: 26px; margin: 0 0 4px; overflow-wrap: anywhere; }
h2 { font-size: 19px; margin: 36px 0 4px; }
p { margin: 4px 0 12px; color: #46525f; }
.tiles, .panels { display: flex; flex-wrap: wrap; gap: 12px; }
.tiles { margin: 16px 0; }
.tiles div { flex: 1 1 130px; background: #f2f5f8; border-radius: 8px; padding: 10px 14px; }
dt { color: #46525f; font-size: 13px; }
dd { margin: 0; font-size: 20px; font-weight: 600; overflow-wrap: anywhere; }
.panels figure { flex: 1 1 300px; }
figure { margin: 0; }
figcaption { font-weight: 600; }
svg { display: block; width: 100%; height: auto; overflow: visible; }
svg text { font-family: inherit; font-size: 13px; fill: #46525f; }
.scroll { overflow-x: auto; margin-bottom: 8px; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: 3px 10px; white-space: nowrap; }
th { font-size: 13px; line-height: 1.25; vertical-align: bottom; border-bottom: 2px solid #c5ced8; }
td { border-bottom: 1px solid #e6ebf0; }
table:not(:has(th:nth-child(3))) { width: auto; min-width: 360px; }
th:first-child, td:first-child { text-align: left; }
.marked td { background: #e4f1fa; font-weight: 600; }
"""


@dataclass(frozen=True, slots=True)
class Html:
    """Markup that is already safe."""

    source: str


def _joined(parts: Iterable[Html]) -> str:
    return "\n".join(part.source for part in parts)


def page(title: str, *parts: Html) -> str:
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{_joined(parts)}
</body>
</html>
"""


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>")


def section(title: str, *parts: Html) -> Html:
    return Html(f"<section><h2>{escape(title)}</h2>\n{_joined(parts)}</section>")


def figure(caption: str, plot: Html) -> Html:
    return Html(f"<figure><figcaption>{escape(caption)}</figcaption>{plot.source}</figure>")


def panels(figures: Iterable[Html]) -> Html:
    return Html(f'<div class="panels">{_joined(figures)}</div>')


def tiles(values: Iterable[tuple[str, str]]) -> Html:
    items = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in values)
    return Html(f'<dl class="tiles">{"".join(items)}</dl>')


def table(
    headings: Iterable[Sequence[str]], rows: Iterable[Sequence[str]], marked: int | None = None
) -> Html:
    """A heading is a sequence of lines. The row at index `marked` stands out."""
    head = "".join(f"<th>{'<br>'.join(map(escape, lines))}</th>" for lines in headings)
    body = "\n".join(
        ('<tr class="marked">' if index == marked else "<tr>")
        + "".join(f"<td>{escape(cell)}</td>" for cell in row)
        + "</tr>"
        for index, row in enumerate(rows)
    )
    return Html(f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>')
