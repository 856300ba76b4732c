"""Markers as a text table, read the same however a spreadsheet or an editor has saved it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...solver.errors import InputError
from ...solver.transfer.result import DOUBTFUL
from ..files.positions import plain_bytes

FORMAT_VERSION = 1
_VERSION_LINE = re.compile(r"opthandles\W+markers\W+format\W+(\d+)", re.IGNORECASE)
_VERTEX = re.compile(r"\+?([0-9]{1,10})(?:[.,]0{1,2})?")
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
    """One of confirmed, proposed, doubtful and skipped."""
    is_doubtful = marker.state == "PROPOSED" and marker.doubt > DOUBTFUL
    return "doubtful" if is_doubtful else marker.state.lower()


def is_stray(marker: Marker) -> bool:
    """Whether it is confirmed, and was last found to disagree with the other markers."""
    return marker.state == "CONFIRMED" and marker.doubt > DOUBTFUL


def write_table(path: Path, markers: Sequence[Marker]) -> None:
    lines = [f"# OptHandles markers format {FORMAT_VERSION}", "source_vertex,target_vertex,state"]
    lines += [f"{m.source_vertex},{m.target_vertex},{status(m)}" for m in markers]
    try:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f'Cannot write "{path}": {error.strerror}') from error


def read_table(path: Path, vertex_counts: Sequence[int]) -> list[Marker]:
    """The markers in a file, for a source and a target with these numbers of vertices."""
    try:
        text = plain_bytes(path).decode(errors="replace")
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}') from error
    if (version := _VERSION_LINE.search(text)) and int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f'"{path.name}" was made by a newer OptHandles (format {version[1]}, and this one '
            f"reads {FORMAT_VERSION})"
        )
    markers: dict[int, Marker] = {}
    columns: list[int | None] = [0, 1, 2]
    for number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        try:
            cells = _cells(line)
            if not any(cells) or _COMMENT.match(cells[0]):
                continue
            if not markers and not any(map(_NUMBER.match, cells)):  # a title or a header
                columns = _named_columns(cells) or columns
                continue
            marker = _marker(cells, columns, vertex_counts)
            if markers.setdefault(marker.source_vertex, marker) != marker:
                raise ValueError(f"source vertex {marker.source_vertex} has a marker already")
        except (ValueError, csv.Error) as error:
            raise InputError(
                f'Row {number} of "{path.name}", {line.strip()[:40]!r}, cannot be used: {error}'
            ) from error
    if not markers:
        raise InputError(f'"{path.name}" holds no markers')
    return list(markers.values())


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";|,\t" if mark in line.strip()), " ")
    if "\t" in line.strip() and not re.search(r"[;|,]\t|\t[;|,]", line):
        delimiter = "\t"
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


def _marker(cells: list[str], columns: list[int | None], vertex_counts: Sequence[int]) -> Marker:
    *texts, state = (cells[c] if c is not None and c < len(cells) else "" for c in columns)
    vertices = []
    for role, text, count in zip(_COLUMNS, texts, vertex_counts, strict=False):
        if not (whole := _VERTEX.fullmatch(text)):
            raise ValueError(f"the {role} vertex must be a whole number, 0 or more")
        if int(whole[1]) >= count:
            raise ValueError(f"the {role} has only the vertices 0 to {count - 1}")
        vertices.append(int(whole[1]))
    state = state.lower() or _STATES[0]
    if state not in _STATES:
        raise ValueError(f"the state must be empty or one of {', '.join(_STATES)}")
    if state == "doubtful":
        return Marker(vertices[0], vertices[1], "PROPOSED", 2 * DOUBTFUL)
    return Marker(vertices[0], vertices[1], state.upper())
