"""Benchmark rows as Markdown tables, for the terminal and for the docs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .measure import Rows

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


def table(rows: Rows) -> str:
    """A Markdown table with a column for each key."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[cell(row.get(column, "")) for column in columns] for row in rows]
    head, *body = (f"| {' | '.join(line)} |" for line in (columns, *cells))
    return "\n".join([head, "|---" * len(columns) + "|", *body])


def write_table(name: str, text: str) -> None:
    """Replace the table after the comment `<!-- name -->` in the manual, if that has one."""
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n)(\|.*\n)*")
    PAGE.write_text(pattern.sub(lambda at: f"{at[1]}{text}\n", PAGE.read_text("utf-8")), "utf-8")


def cell(value: Any) -> str:
    """Return a figure as text, with three significant digits."""
    if isinstance(value, tuple):
        return " / ".join(map(cell, value))
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return str(value)
