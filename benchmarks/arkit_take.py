"""Whether teeth, gums, a tongue or an eyeball come through the skin in the mixes of a real take.

It shares nothing with the solver's own check: it draws the posed head from several sides, and looks
for pixels of an inner part that have the outer skin close behind them.
"""

import csv

import numpy as np

from opthandles.solver.face.figure import prepare_figure
from opthandles.solver.face.result import ARKIT_KEYS
from opthandles.solver.face.views import Viewer, view_from
from opthandles.solver.mesh.rotations import nearest_rotations
from opthandles.solver.mesh.vectors import spread_directions
from opthandles.solver.typedefs import Floats, Indices, Mask

from .data import data_folder

# In centimetres, on a head whose eyes' outer corners are 9 apart.
_EYES_APART = 9.0
_PIXEL = 0.06
_BEHIND = 1.0
_RIM = 0.4  # Skin this near to the hidden skin is a lip's or a lid's edge, which teeth may pass.
_VIEWS = ((0, 0, 1), (1, 0, 0.7), (-1, 0, 0.7), (0, -1, 1))


def take_mixes(count: int) -> Floats:
    """The `count` frames (count, 52) of the Live Link take that differ most from each other."""
    with (data_folder() / "takes" / "livelink.csv").open() as file:
        rows = list(csv.DictReader(file))
    values = np.array([[row[n[0].upper() + n[1:]] for n in ARKIT_KEYS] for row in rows], float)
    gaps, chosen = np.linalg.norm(values, axis=1), []
    for _ in range(count):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(values - values[chosen[-1]], axis=1))
    return values[chosen]


class Pokes:
    """A head, in any place. `landmarks` (8, 3) are its points of `CLICKS`."""

    def __init__(self, rest: Floats, faces: Indices, landmarks: Floats) -> None:
        figure, left = prepare_figure(rest, faces), landmarks[0] - landmarks[3]
        middle = landmarks[[0, 3]].mean(axis=0)
        up = landmarks[[1, 2]].mean(axis=0) - landmarks[[5, 6]].mean(axis=0)
        axes = np.array([left, up, np.cross(left, up)])
        axes = nearest_rotations(axes / np.linalg.norm(axes, axis=1, keepdims=True))
        self.to_head = axes.T * _EYES_APART / np.linalg.norm(left)
        points = (rest[figure.vertices] - middle) @ self.to_head
        near = (np.linalg.norm(points - [0, -4, 0], axis=1) < 12)[figure.faces].all(axis=1)
        sites, own = np.unique(figure.faces[near], return_inverse=True)
        self.points, self.faces, self.vertices = (
            points[sites],
            own.reshape(-1, 3),
            figure.vertices[sites],
        )
        nose = np.linalg.norm(rest[self.vertices] - landmarks[4], axis=1).argmin()
        pieces = figure.pieces[sites]
        is_skin, ahead = pieces == pieces[nose], spread_directions(80)
        viewer = Viewer(self.points, self.faces[is_skin[self.faces[:, 0]]])
        shown = viewer.sees(self.points, ahead[ahead[:, 2] > 0.3])
        is_buried = np.bincount(pieces, shown) < 0.5 * np.bincount(pieces)
        inner = np.where(is_skin, ~shown, is_buried[pieces])
        self.inner = self.faces[inner[self.faces].all(axis=1)]
        self.skin = self.faces[(is_skin & shown)[self.faces].any(axis=1)]
        # Nostrils and sockets lie behind inner parts by nature.
        whole = Viewer(self.points, self.faces[(is_skin | is_buried[pieces])[self.faces[:, 0]]])
        level = np.array([view_from(np.array([x, 0, 1]))[2] for x in (-1, 0, 1)])
        outer = is_skin & whole.sees(self.points, level)
        self._is_plain = self._plain(outer, landmarks, middle)[self.skin].all(axis=1)
        self._at_rest = 0.0
        self._at_rest = self.area(np.zeros_like(rest))

    def _plain(self, outer: Mask, landmarks: Floats, middle: Floats) -> Mask:
        """The outer skin, without the edges of the lips."""
        left, right = (landmarks[5:7] - middle) @ self.to_head
        x, y = self.points[:, :2].T
        return outer & (
            (np.abs(x) > left[0] + _RIM) | (np.abs(y - (left[1] + right[1]) / 2) > 2 * _RIM)
        )

    def marks(self, offsets: Floats) -> Floats:
        """The points (P, 3) in the head's space, one a pixel, that offsets (N, 3) bring out."""
        pose = self.points + offsets[self.vertices] @ self.to_head
        inner, skin, found = Viewer(pose, self.inner), Viewer(pose, self.skin), []
        normals = np.cross(*(pose[self.skin[:, 1:]] - pose[self.skin[:, :1]]).swapaxes(0, 1))
        normals *= np.sign(np.einsum("ij,ij->", normals, pose[self.skin[:, 0]] - [0, -4, -6]))
        x, y = np.arange(-8, 8, _PIXEL)[:, None], np.arange(-14, 3, _PIXEL)
        for view in map(view_from, np.array(_VIEWS)):
            front = inner.at(x, y, view)
            xs, ys = (each[front.hit] for each in np.broadcast_arrays(x, y))
            back = skin.at(xs, ys, view)
            gaps = front.depth[front.hit] - back.depth
            facing = normals[back.face] @ view[2] > 0.3 * np.linalg.norm(normals[back.face], axis=1)
            through = (gaps > 0) & (gaps < _BEHIND) & self._is_plain[back.face] & facing
            found.append(front.feet.of(pose)[front.hit.ravel()][through])
        return np.vstack(found)

    def area(self, offsets: Floats) -> float:
        """The mm² that come through in offsets (N, 3) and not at rest, in the mean of the views."""
        return max(100 * _PIXEL**2 * len(self.marks(offsets)) / len(_VIEWS) - self._at_rest, 0.0)
