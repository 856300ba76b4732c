"""Markers as a text table, read the same however a spreadsheet or an editor has saved it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...solver.errors import InputError
from ...solver.transfer.result import DOUBTFUL
from ..core.paths import replacing
from ..files.positions import plain_text

FORMAT_VERSION = 1
# The manual of 1.1 printed a table of format 1 under this number, so the next format must be 4.
_MISPRINTED_VERSION = 3
_VERSION_LINE = re.compile(r"opthandles\W+markers\W+format\W+(\d+)", re.IGNORECASE)
_VERTEX = re.compile(r"\+?([0-9]{1,10})(?:[.,]0{1,2})?")
_GROUPED = re.compile(r"\+?([0-9]{1,3}([\s,.'\u2019])[0-9]{3}(?:\2[0-9]{3}){0,2})(?:(?!\2)[.,]0+)?")
_SCIENTIFIC = re.compile(r"\+?([0-9])(?:[.,]([0-9]+))?E\+?([0-9]{1,2})", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but no spreadsheet's error value
_COLUMNS = ("source", "target", "stat")  # "state" or "status"
_STATES = ("confirmed", "proposed", "doubtful", "skipped")


@dataclass(frozen=True)
class Marker:
    """A vertex of the source, and the one that it corresponds to on the target."""

    source_vertex: int
    target_vertex: int
    state: str = "CONFIRMED"
    doubt: float = 0.0


def status(marker: Marker) -> str:
    """Return the marker's status: "confirmed", "proposed", "doubtful" or "skipped"."""
    is_doubtful = marker.state == "PROPOSED" and marker.doubt > DOUBTFUL
    return "doubtful" if is_doubtful else marker.state.lower()


def is_stray(marker: Marker) -> bool:
    """Tell whether a marker is confirmed, and was last found to disagree with the others."""
    return marker.state == "CONFIRMED" and marker.doubt > DOUBTFUL


def write_table(path: Path, markers: Sequence[Marker]) -> None:
    lines = [f"# OptHandles markers format {FORMAT_VERSION}", "source_vertex,target_vertex,state"]
    lines += [f"{m.source_vertex},{m.target_vertex},{status(m)}" for m in markers]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_table(path: Path, vertex_counts: Sequence[int]) -> list[Marker]:
    """Return the markers in a file, for a source and a target with these numbers of vertices."""
    text = plain_text(path)
    version = _VERSION_LINE.search(text)
    if version and FORMAT_VERSION < int(version[1]) != _MISPRINTED_VERSION:
        raise InputError(
            f'"{path.name}" was made by a newer OptHandles (format {version[1]}, and this one '
            f"reads {FORMAT_VERSION}): update the add-on"
        )
    markers: dict[int, Marker] = {}
    columns: list[int | None] = [0, 1, 2]
    for number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        try:
            delimiter = _delimiter(line)
            cells = _cells(line, delimiter)
            if not any(cells) or _COMMENT.match(cells[0]):
                continue
            if not markers and not any(map(_NUMBER.match, cells)):  # a title or a header
                columns = _named_columns(cells) or columns
                continue
            marker = _marker(cells, columns, vertex_counts, delimiter)
            if markers.setdefault(marker.source_vertex, marker) != marker:
                raise ValueError(f"source vertex {marker.source_vertex} has a marker already")
        except (ValueError, csv.Error) as error:
            raise InputError(
                f'Row {number} of "{path.name}", {line.strip()[:40]!r}, cannot be used: {error}'
            ) from error
    if not markers:
        raise InputError(f'"{path.name}" holds no markers')
    return list(markers.values())


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', '""', line).strip()
    if "\t" in bare and not re.search(r"[;|,]\t|\t[;|,]", bare):
        return "\t"
    return next((mark for mark in ";|,\t" if mark in bare), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'\ufeff\u200b") for cell in row]


def _named_columns(header: list[str]) -> list[int | None] | None:
    found = [
        next((index for index, cell in enumerate(header) if word in cell.lower()), None)
        for word in _COLUMNS
    ]
    # Split at its spaces, "source vertex target vertex" has more cells than the rows below it.
    is_prose = "vertex" in map(str.lower, header)
    if is_prose and found[0] is not None and found[1] is not None:
        return [0, 1, 2] if found[0] < found[1] else [1, 0, 2]
    return found if None not in found[:2] and found[0] != found[1] else None


def _whole(text: str, delimiter: str) -> int | None:
    """Parse a whole number as a spreadsheet may show it. Return None if it is not clearly one."""
    if plain := _VERTEX.fullmatch(text):
        return int(plain[1])
    if grouped := _GROUPED.fullmatch(text):
        # Between semicolons, a comma is the decimal mark, and elsewhere a point is.
        is_german, mark = delimiter == ";", grouped[2]
        may_be_one = mark in ",." and delimiter != "," and text.endswith(f"{mark}000")
        is_decimal = mark == "." and not is_german
        return None if may_be_one or is_decimal else int(re.sub(r"\D", "", grouped[1]))
    if scientific := _SCIENTIFIC.fullmatch(text):
        digits, length = scientific[1] + (scientific[2] or ""), int(scientific[3]) + 1
        if len(digits) < length:
            raise ValueError(f"{text} may be rounded: have the spreadsheet show all of its digits")
        return None if digits[length:].strip("0") else int(digits[:length])
    return None


def _marker(
    cells: list[str], columns: list[int | None], vertex_counts: Sequence[int], delimiter: str
) -> Marker:
    *texts, state = (cells[c] if c is not None and c < len(cells) else "" for c in columns)
    vertices = []
    for role, text, count in zip(_COLUMNS, texts, vertex_counts, strict=False):
        if (whole := _whole(text, delimiter)) is None:
            raise ValueError(f"the {role} vertex must be a whole number, 0 or more")
        if whole >= count:
            raise ValueError(f"the {role} has only the vertices 0 to {count - 1}")
        vertices.append(whole)
    state = state.lower() or _STATES[0]
    if state not in _STATES:
        raise ValueError(f"the state must be empty or one of {', '.join(_STATES)}")
    if state == "doubtful":
        return Marker(vertices[0], vertices[1], "PROPOSED", 2 * DOUBTFUL)
    return Marker(vertices[0], vertices[1], state.upper())
