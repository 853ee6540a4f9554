"""Line plots as inline SVG, drawn by leather: pure Python, with no dependencies of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from xml.etree.ElementTree import tostring

from evaluation.reports.page import Html
from evaluation.reports.scales import Scale

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
FULL_WIDTH = 1040

Point = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Line:
    """A None among the points lifts the pen. A line without a name stays out of the legend."""

    name: str
    points: Sequence[Point | None]
    colour: str
    width: float = 1.8
    dots: bool = False


def plot(
    description: str,
    lines: Sequence[Line],
    x: Scale,
    y: Scale,
    size: tuple[int, int] = (FULL_WIDTH, 380),
) -> Html:
    """`description` is for screen readers. At least one line must have a point."""
    import leather  # type: ignore[import-untyped]

    chart = leather.Chart()
    chart.set_x_scale(x)
    chart.set_y_scale(y)
    chart.add_x_axis(name=x.title)
    chart.add_y_axis(name=y.title)
    drawn = [line for line in lines if any(line.points)]
    # leather gives the legend a row only for two layers or more. A lone point draws nothing, and
    # keeps that row, so that panels side by side line up.
    drawn.append(Line("", [next(filter(None, drawn[0].points))], "none"))
    for line in drawn:
        series = leather.Series([point or (None, None) for point in line.points], name=line.name)
        shapes = [leather.Line(line.colour, line.width)]
        if line.dots:
            shapes.append(leather.Dots(line.colour, 3))
        for shape in shapes[1 if line.name else 0 :]:
            shape.legend_to_svg = lambda *_: []
        for shape in shapes:
            chart.add_series(series, shape)
    width, height = size
    drawing = chart.to_svg_group(width, height)
    drawing.remove(drawing[0])  # the grey background
    for title in drawing.iterfind(".//g[@class='axis left']/text"):
        title.set("dy", "-0.6em")  # or it touches the tick labels
    # leather leaves a twentieth of the width empty on every side; the view crops most of it.
    crop = max(0, width // 20 - 20)
    view = f"{crop} {crop} {width - 2 * crop} {height - 2 * crop}"
    return Html(
        f'<svg viewBox="{view}" role="img" aria-label="{escape(description)}">'
        f"{tostring(drawing, encoding='unicode')}</svg>"
    )
