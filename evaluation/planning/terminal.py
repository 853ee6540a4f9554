"""A plan as plain text."""

import textwrap

from evaluation.planning import wording
from evaluation.planning.plan import Plan

_WIDTH = 100


def plan_text(plan: Plan) -> str:
    return "\n\n".join(
        [
            _wrap(f"{plan.name}: {wording.describe_trace(plan)}"),
            *map(_table, wording.tables(plan)),
            *(_wrap(f"Skipped {reason}.") for reason in plan.skipped),
            _wrap(wording.describe_headline(plan)),
        ]
    )


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _table(figures: wording.Figures) -> str:
    headings = [list(line) for line in zip(*figures.headings, strict=True)]
    widths = [max(map(len, column)) for column in zip(*headings, *figures.rows, strict=True)]
    rule = ["-" * width for width in widths]
    lines = [
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in (*headings, rule, *figures.rows)
    ]
    return "\n".join([figures.title, *lines, "", _wrap(figures.note)])
