"""Benchmark rows as Markdown tables and as a plot, for the terminal and for the docs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .measure import Rows

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(rows: Rows) -> str:
    """A Markdown table with a column for each key."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[_cell(row.get(column, "")) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_table(name: str, text: str) -> None:
    """Replace the table after the comment `<!-- name -->` on a page of benchmarks."""
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n)(\|.*\n)*")
    for page in DOCS.glob("*benchmarks.md"):
        updated, found = pattern.subn(lambda match: f"{match[1]}{text}\n", page.read_text("utf-8"))
        if found:
            page.write_text(updated, "utf-8")
            return
    raise SystemExit(f"No page of benchmarks in {DOCS} has a <!-- {name} --> comment")


def plot_by_count(rows: Rows) -> None:
    """Draw fit error against the handle count into the docs."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    counts = [row["handles"] for row in rows]
    for method in list(rows[0])[1:]:
        axes.plot(counts, [row[method] for row in rows], marker="o", markersize=4, label=method)
    axes.set(
        xlabel="handles", ylabel="fit error (% of the diagonal)", xticks=counts, ylim=(0, None)
    )
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(DOCS / "images" / "error-by-count.png", dpi=110, metadata={"Software": None})


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return " / ".join(map(_cell, value))
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return str(value)
