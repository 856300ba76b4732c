"""Reading a take's file."""

from pathlib import Path

from ...solver.errors import InputError
from ...solver.takes.reading import read_take
from ...solver.takes.take import MAX_MEGABYTES, Take
from ..core.paths import check_path
from ..files.positions import plain_text


def check_take_file(path: Path) -> None:
    """Refuse a file that is missing or too large, without reading it."""
    check_path(path)
    if not path.is_file():
        raise InputError(f'There is no take "{path}"')
    if path.stat().st_size > 1e6 * MAX_MEGABYTES:
        raise InputError(
            f'"{path.name}" is larger than the {MAX_MEGABYTES} MB that a take may be: split the '
            "take"
        )


def load_take(path: Path, rate: float = 0.0) -> Take:
    """Return the take in a file. `rate` is that of `read_take`."""
    check_take_file(path)
    text = plain_text(path)
    return read_take(text.rstrip("\x1a"), path.name, rate)
