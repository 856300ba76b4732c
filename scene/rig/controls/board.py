"""The board beside the head, which has a slider for each key with no place on the skin."""

from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Context, Depsgraph, Mesh

from ....solver.typedefs import Floats
from ...core.arrays import vertex_positions

_ROWS = 14  # in one column, which is as high as the face
# In rows, from the start of a slider's track.
TRACK, LABEL, _COLUMN = 3.0, 3.7, 11.0
LABEL_WIDTH = _COLUMN - LABEL - 0.8
# The headings of a board that has any, in order. Doubles repeat keys that are on the skin.
GROUPS = FACE, SOUNDS, FEELINGS, OTHERS, DOUBLES = "Face", "Visemes", "Emotions", "Other", "Doubles"
_GROUP_ROWS = 20  # in one column of such a board


@dataclass(frozen=True)
class Board:
    """A board's layout. In its frame (4, 4), x runs along the text and y up, a row to the unit."""

    frame: Floats

    @classmethod
    def beside(cls, moved: Floats, skin: Floats, axes: Floats, track: float = 0.0) -> "Board":
        """Return a board on the left of the points (P, 3) that keys move, and clear of the skin's
        triangles (F, 3, 3). It is as high as those points, unless a `track` length is given.
        `axes` (3, 3) are left, up and front."""
        along, corners = (np.einsum("ij,...j->...i", axes, each) for each in (moved, skin))
        low, high = along.min(axis=0), along.max(axis=0)
        size, frame = track * _ROWS / TRACK or max(high[:2] - low[:2]) or 1.0, np.eye(4)
        frame[:3, :3] = axes.T * size / _ROWS
        gap = max(0.45 * (high[0] - low[0]), 0.2 * size)
        # Keys may move only a small mouth on a wide head. Lower rows may pass before a shoulder.
        lefts, heights = corners[..., 0], corners[..., 1]
        is_level = (heights.min(axis=1) <= high[1]) & (2 * heights.max(axis=1) >= low[1] + high[1])
        start = max(high[0] + gap, lefts[is_level].max(initial=-np.inf) + 0.2 * size)
        frame[:3, 3] = [start, high[1], (low[2] + high[2]) / 2] @ axes
        return cls(frame)

    @property
    def row(self) -> float:
        return float(np.linalg.norm(self.frame[:3, 0]))

    @property
    def size(self) -> float:
        """Return the height of a column, which is about that of the face."""
        return _ROWS * self.row

    @property
    def track(self) -> float:
        return TRACK * self.row

    def places(self, groups: list[str]) -> Floats:
        """Return where the tracks of sliders in these groups start, (S, 3)."""
        return _starts(groups) @ self.frame[:3, :3].T + self.frame[:3, 3]

    def lettering(
        self, context: Context, labels: list[str | None], groups: list[str], to_mesh: Floats
    ) -> Mesh:
        """Return a mesh of the headings, the tracks and their labels. A hidden slider's label is
        None. `to_mesh` (3, 3) maps from rig space."""
        corners = np.array([[0, -1, 0], [1, -1, 0], [1, 1, 0], [0, 1, 0]])
        points, faces = [corners * [0.6, 0.3, 0] + [-1.4, 0, 0]], [[0, 1, 2, 3]]  # to move it by
        depsgraph = context.evaluated_depsgraph_get()  # Once, since each new font outdates it.

        def add(part: Floats, cells: list[list[int]]) -> None:
            faces.extend((np.array(cells, dtype=int) + sum(map(len, points))).tolist())
            points.append(part)

        def write(text: str, start: Floats, width: float) -> None:
            letters, triangles = _letters(depsgraph, text)
            squeeze = min(1.0, width / letters[:, 0].max(initial=1.0))
            add(letters * [squeeze, 1, 1] + [0, -0.25, 0] + start, triangles)

        rows = list(zip(labels, groups, _starts(groups), strict=True))
        for slider, (label, group, start) in enumerate(rows):
            is_first = group and groups.index(group) == slider
            if is_first and any(text is not None for text, own, _ in rows if own == group):
                write(group.upper(), start + np.eye(3)[1], _COLUMN)
            if label is not None:
                add(corners * [TRACK, 0.04, 0] + start, [[0, 1, 2, 3]])
                write(label, start + LABEL * np.eye(3)[0], LABEL_WIDTH)
        mesh = bpy.data.meshes.new("WGT-OptHandles Board")
        mesh.from_pydata((np.vstack(points) @ (to_mesh @ self.frame[:3, :3]).T).tolist(), [], faces)
        return mesh


def _starts(groups: list[str]) -> Floats:
    """Return where each slider starts (S, 3), in rows. A group that would not fit below the last
    starts a new column, and each has a row for its heading."""
    starts, column, row = [], 0, 0
    for slider, group in enumerate(groups):
        top, rows = (1, _GROUP_ROWS) if group else (0, _ROWS)
        if group and groups.index(group) == slider:
            row = row + 2 if slider else top
            if slider and row + groups.count(group) > rows:
                column, row = column + 1, top
        elif row == rows:
            column, row = column + 1, top
        starts.append([column * _COLUMN, -row, 0.0])
        row += 1
    return np.reshape(starts, (-1, 3))


def _letters(depsgraph: Depsgraph, text: str) -> tuple[Floats, list[list[int]]]:
    """Return the points (P, 3) and the faces of a line of text."""
    font = bpy.data.curves.new("OptHandles", "FONT")
    font.body, font.size, font.resolution_u = text, 0.8, 2
    stand_in = bpy.data.objects.new("OptHandles", font)
    try:
        mesh = stand_in.to_mesh(depsgraph=depsgraph)
        return vertex_positions(mesh).copy(), [list(t.vertices) for t in mesh.loop_triangles]
    finally:
        bpy.data.batch_remove([stand_in, font])
