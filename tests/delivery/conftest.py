"""Small pose files, and Pythons that have only some of the installed libraries."""

import numpy as np
import pytest

from tools.bare_python import make_python

SIDE = 12


class Sheet:
    """A square of quads, and poses that lift one of its corners."""

    rest = np.array([(x, y, 0.0) for y in range(SIDE) for x in range(SIDE)])
    faces = [
        (first, first + 1, first + SIDE + 1, first + SIDE)
        for first in range(SIDE * (SIDE - 1))
        if (first + 1) % SIDE
    ]

    def pose(self, lift):
        return self.rest + np.outer(self.rest[:, 0] * self.rest[:, 1] / 128, (0, 0, lift))

    def obj(self, points):
        lines = [f"v {x} {y} {z}" for x, y, z in points]
        lines += ["f " + " ".join(str(corner + 1) for corner in face) for face in self.faces]
        return "\n".join(lines) + "\n"

    def ply(self, points):
        lines = [f"{x} {y} {z}" for x, y, z in points]
        lines += ["4 " + " ".join(map(str, face)) for face in self.faces]
        return self._ply_header("ascii", points) + "\n".join(lines) + "\n"

    def binary_ply(self, points, order="little"):
        mark = "<" if order == "little" else ">"
        faces = b"".join(b"\4" + np.array(face, f"{mark}i4").tobytes() for face in self.faces)
        header = self._ply_header(f"binary_{order}_endian", points)
        return header.encode() + points.astype(f"{mark}f4").tobytes() + faces

    def _ply_header(self, encoding, points):
        return (
            f"ply\nformat {encoding} 1.0\nelement vertex {len(points)}\n"
            "property float x\nproperty float y\nproperty float z\n"
            f"element face {len(self.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
        )


@pytest.fixture
def sheet():
    return Sheet()


@pytest.fixture
def poses(tmp_path, sheet):
    """A folder of OBJ poses: pose1, which is flat, pose2 and pose10."""
    folder = tmp_path / "poses"
    folder.mkdir()
    for number in (1, 2, 10):
        (folder / f"pose{number}.obj").write_text(sheet.obj(sheet.pose(number - 1)))
    return folder


@pytest.fixture
def python_with(tmp_path, monkeypatch):
    """A function from distribution names to a new Python that has those and nothing else."""
    for name in ("PYTHONPATH", "OPTHANDLES_LIBRARIES"):
        monkeypatch.delenv(name, raising=False)
    return lambda *names: make_python(tmp_path / "python", *names)
