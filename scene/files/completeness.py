"""Checks for files that Blender cuts short on a full disk, while it reports success."""

import errno
import os
from collections.abc import Iterator
from pathlib import Path

from ...solver.export.gltf import Gltf

_SEEK_TABLE_END = b"\xb1\xea\x92\x8f"  # of Zstandard's seekable format
_PICTURE_ENDS = {b"\x89PNG": b"IEND\xaeB`\x82", b"\xff\xd8\xff": b"\xff\xd9"}  # by their starts


def check_blend(path: Path) -> None:
    """Raise an OSError unless a compressed .blend was written to its end."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_SEEK_TABLE_END)))
        if file.read() != _SEEK_TABLE_END:
            raise OSError(errno.EIO, "it was cut short, so the disk may be full")


def check_gltf_pictures(file: Gltf) -> None:
    """Raise an OSError if a picture in a .glb, or in the folder of a .gltf, lacks its end.

    The exporter converts pictures through files in the temporary folder, which may fill up too.
    """
    is_binary = file.path.suffix.lower() == ".glb"
    for name, content in file.pictures() if is_binary else _pictures_in(file.path.parent):
        for start, end in _PICTURE_ENDS.items():
            if content.startswith(start) and end not in content:
                cause = "is damaged, or was cut short because the temporary folder is full"
                raise OSError(errno.EIO, f"the picture '{name}' {cause}")


def _pictures_in(folder: Path) -> Iterator[tuple[str, bytes]]:
    for path in [*folder.glob("*.png"), *folder.glob("*.jpg")]:
        yield path.stem, path.read_bytes()
