"""What every source of examples gives: one rest shape over all meshes, and a stream of poses."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from bpy.types import Modifier, Object

from ...solver.typedefs import Floats
from ..arrays import Geometry, transformed
from ..mirror import MirrorSeam, mirror_seams


@dataclass(frozen=True)
class Example:
    name: str
    positions: Floats  # (N, 3), in the rig's space
    weight: float = 1.0
    clip: str = ""  # For a frame of an animation: its action, if it has one,
    frame: int = 0  # its number,
    travel: Floats = field(default_factory=lambda: np.eye(4))  # and the motion taken out of it.


@dataclass(frozen=True)
class Piece:
    """One mesh's share of the joined vertices."""

    rows: slice
    to_rig: Floats  # (4, 4), from the mesh's space
    local_rest: Floats  # (n, 3)
    seams: list[MirrorSeam]


class RestShape:
    """Several meshes as one, in the first one's space, which is the rig's."""

    def __init__(
        self,
        meshes: list[Object],
        geometries: list[Geometry],
        to_rig: list[Floats],
        modifiers_after_rig: list[list[Modifier]],
    ) -> None:
        self.pieces: list[Piece] = []
        triangles, edges, start = [], [], 0
        for mesh, geometry, matrix, modifiers in zip(
            meshes, geometries, to_rig, modifiers_after_rig, strict=True
        ):
            rows = slice(start, start + len(geometry.positions))
            seams = mirror_seams(mesh, modifiers, geometry.positions)
            self.pieces.append(Piece(rows, matrix, geometry.positions, seams))
            triangles.append(geometry.triangles + start)
            edges.append(geometry.loose_edges + start)
            start = rows.stop
        self.positions = join([geometry.positions for geometry in geometries], to_rig)
        self.triangles = np.concatenate(triangles)
        self.loose_edges = np.concatenate(edges)

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(np.ptp(self.positions, axis=0)))

    def nearest(self, place: Floats) -> int:
        """The joined vertex nearest to `place` (3,)."""
        return int(np.linalg.norm(self.positions - place, axis=1).argmin())

    def locate(self, vertex: int) -> tuple[int, int]:
        """Which mesh a joined vertex is of, and its index there."""
        mesh = next(index for index, piece in enumerate(self.pieces) if vertex < piece.rows.stop)
        return mesh, vertex - self.pieces[mesh].rows.start

    def free_parted_seams(self, example: Example) -> None:
        """Let go of the mirror seams' vertices that `example` takes off the plane on purpose."""
        for piece in self.pieces:
            for seam in piece.seams:
                points = example.positions[piece.rows][seam.vertices]
                seam.keep_merged(transformed(np.linalg.inv(piece.to_rig), points))


@dataclass(frozen=True)
class Reading:
    """An open source. `notes` grows while `examples` is read."""

    rest: RestShape
    count: int  # at most this many examples follow
    examples: Iterator[Example]
    notes: list[str] = field(default_factory=list)


def join(positions: list[Floats], to_rig: list[Floats]) -> Floats:
    """(N, 3) float64 in the rig's space, from each mesh's (n, 3) and (4, 4)."""
    moved = [transformed(matrix, local) for matrix, local in zip(to_rig, positions, strict=True)]
    return moved[0] if len(moved) == 1 else np.concatenate(moved)


def listed(names: list[str], most: int = 4) -> str:
    """The first few names, for a note."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
