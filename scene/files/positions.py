"""The vertex positions in OBJ and PLY files, read strictly.

Blender's importers turn NaN, infinity and anything that is no number into 0 without a word, which
would make a broken pose look like a real one.
"""

import codecs
import re
from pathlib import Path

import numpy as np

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices

_PLY_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "int8": "i1", "uint8": "u1", "int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4",
    "float": "f4", "double": "f8", "float32": "f4", "float64": "f8",
}  # fmt: skip
_PLY_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_NumberedRows = list[tuple[int, list[bytes]]]


def plain_bytes(path: Path) -> bytes:
    """Return the file's content, in an encoding and spacing that Blender's importers read."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        content = content.decode("utf-32", errors="replace").encode()
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    is_ply = content.startswith(b"ply")
    if is_ply and b"format binary" in content.partition(b"end_header")[0]:
        return content
    content = content.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if is_ply or b"\n" not in content:
        return b"".join(line.rstrip() + b"\n" for line in content.splitlines())
    return content


def plain_text(path: Path) -> str:
    """Return a text file's content, whatever its encoding. Refuse a file that cannot be read."""
    try:
        return plain_bytes(path).decode(errors="replace")
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}') from error


def read_positions(path: Path) -> Floats:
    """Return the (N, 3) finite positions in an OBJ or PLY file, in the file's order."""
    parse = _obj_positions if path.suffix.lower() == ".obj" else _ply_positions
    try:
        with np.errstate(over="ignore"):  # What is too large for Blender becomes infinite.
            positions = parse(plain_bytes(path)).astype(np.float32)
    except ValueError as error:
        raise InputError(f'Example "{path.name}" cannot be read: {error}') from error
    if not len(positions):
        raise InputError(f'Example "{path.name}" has no vertices')
    broken = np.flatnonzero(~np.isfinite(positions).all(axis=1))
    if len(broken):
        raise InputError(
            f'Example "{path.name}" has a non-finite coordinate at vertex {broken[0] + 1} '
            f"of {len(positions):,}"
        )
    return positions


def obj_vertices_in_use(path: Path) -> Indices:
    """Return the sorted indices of the vertices that an OBJ file's faces and lines name."""
    used: set[int] = set()
    count = 0
    for _, (keyword, *corners) in _rows(plain_bytes(path)):
        if keyword == b"v":
            count += 1
        elif keyword in (b"f", b"l"):
            found = (re.match(rb"-?\d+", corner) for corner in corners)
            numbers = (int(match[0]) for match in found if match)
            used.update(number - 1 if number > 0 else count + number for number in numbers)
    return np.array(sorted(index for index in used if 0 <= index < count), dtype=int)


def _rows(text: bytes, first_line: int = 1) -> _NumberedRows:
    """Return the words of each line that has any outside a comment, with the line's number."""
    lines = enumerate(text.splitlines(), first_line)
    return [(number, words) for number, line in lines if (words := line.partition(b"#")[0].split())]


def _coordinates(rows: _NumberedRows, columns: list[int]) -> Floats:
    positions = []
    for number, words in rows:
        try:
            positions.append([float(words[column]) for column in columns])
        except (ValueError, IndexError):
            line = b" ".join(words)[:60].decode(errors="replace")
            raise ValueError(f"line {number} should hold three numbers, but is {line!r}") from None
    return np.array(positions).reshape(-1, 3)


def _obj_positions(content: bytes) -> Floats:
    return _coordinates([row for row in _rows(content) if row[1][0] == b"v"], [1, 2, 3])


def _ply_positions(content: bytes) -> Floats:
    end = re.search(rb"^end_header[ \t]*\r?\n", content, re.MULTILINE)
    if not content.startswith(b"ply") or end is None:
        raise ValueError("it has no PLY header")
    header, body = content[: end.end()], content[end.end() :]
    byte_order, count, types = _ply_vertex_layout(header.decode("latin-1"))
    if byte_order:
        record = np.dtype([(name, byte_order + code) for name, code in types.items()])
        records = np.frombuffer(body, record, min(count, len(body) // record.itemsize))
        positions = np.stack([records[axis] for axis in "xyz"], axis=1)
    else:
        rows = _rows(body, header.count(b"\n") + 1)[:count]
        positions = _coordinates(rows, [list(types).index(axis) for axis in "xyz"])
        # A face's line would pass for a vertex if the header promised too many.
        for number, words in rows:
            if len(words) != len(types):
                raise ValueError(f"line {number} has {len(words)} values, not {len(types)}")
    if len(positions) < count:
        raise ValueError(f"it ends after {len(positions):,} of its {count:,} vertices")
    return positions


def _ply_vertex_layout(header: str) -> tuple[str, int, dict[str, str]]:
    """Return NumPy's byte order ("" for text), the vertex count, and each property's type."""
    byte_order, counts, types = None, list[int](), {}
    for line in header.splitlines():
        match line.split():
            case ["format", name, _]:
                byte_order = _PLY_BYTE_ORDERS.get(name)
            case ["element", name, count] if count.isdecimal() and (counts or name == "vertex"):
                counts.append(int(count))
            case ["element", *_]:
                raise ValueError(f"its header should count the vertices first, but has {line!r}")
            case ["property", *kind, name] if len(counts) == 1:
                if " ".join(kind) not in _PLY_TYPES:
                    raise ValueError(f"its vertices have the unsupported {line!r}")
                types[name] = _PLY_TYPES[kind[0]]
    if byte_order is None or not types.keys() >= set("xyz"):
        raise ValueError("its header names no known format, or no vertex properties x, y and z")
    return byte_order, counts[0], types
