"""Narrow loose strips on the skin, such as painted-on brows and lashes, which keep their width.

The skin under a lash grows several times over in a blink. The strip goes with the edge of that skin
that moves most, bends along its length, and is lifted where it would sink.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from ..mesh.graph import open_edges
from ..mesh.laplacians import cotangent_laplacian, mollified_lengths
from ..mesh.rotations import fit_rigid
from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals, lengths
from ..typedefs import Floats, Indices
from .closest import Search, Surface

# Set by hand, on the benchmarks' heads. Lengths are multiples of the strip's width.
_SHORTEST = 4.0
_PAINTED_ON = 0.7  # from the skin, at most
_PARALLEL = 0.7  # the mean cosine between its faces and the skin
_STIFF_OVER = 1.0
_LEADING = 4  # A foot counts by this power of its motion, over the largest across the strip.
_SAMPLES_UNDER = 4.0  # how far around the strip the skin may come to lie under it
_MOST_STRIPS = 32  # More are the cards of hair or fur.


class Strip:
    """A narrow loose piece with faces (F, 3), over some skin of the same points (n, 3)."""

    def __init__(self, points: Floats, faces: Indices, skin: Surface, width: float) -> None:
        self.sites, own = np.unique(faces, return_inverse=True)
        self._all, self._points, self._width = points, points[self.sites], width
        self._feet, own = skin.closest(self._points), own.reshape(-1, 3)
        arms = self._points - self._feet.of(points)
        sides = mollified_lengths(self._points, own, width)
        self._laplacian, areas = cotangent_laplacian(sides, own, len(self.sites))
        pairs = KDTree(self._points).query_pairs(1.5 * width, output_type="ndarray")
        self._across = np.vstack([pairs, pairs[:, ::-1]])
        self._springs = areas / (_STIFF_OVER * width) ** 2
        reach = query_tree(KDTree(self._feet.of(points)), points)[0]
        # Its turn is that of the skin far around: a lash's own arc turns over in a blink.
        around = skin.faces[(reach[skin.faces] < lengths(np.ptp(self._points, axis=0))).any(axis=1)]
        self._around = np.vstack([around, self._feet.corners]).ravel()
        self._around_areas = (
            lengths(area_normals(points, self._around.reshape(-1, 3))).repeat(3) + 1e-30
        )
        under = reach < _SAMPLES_UNDER * width
        under[self._feet.corners] = True
        self._skin = Surface(points, skin.faces[under[skin.faces].any(axis=1)])
        normals, facing = self._feet.of(self._skin.normals(points)), area_normals(self._points, own)
        alike = np.abs(np.einsum("fj,fj->f", facing, normals[own].mean(axis=1))).sum() / areas.sum()
        self.is_painted_on = lengths(arms).max() < _PAINTED_ON * width and alike > _PARALLEL
        heights = np.einsum("ij,ij->i", arms, normals)
        self._side = 1.0 if np.median(heights) >= 0 else -1.0
        self._heights = np.minimum(self._side * heights, 0.2 * width)

    def offsets(self, skin_offsets: Floats) -> Floats:
        """Return the strip's offsets (S, 3) for the skin's (n, 3)."""
        feet, carried = self._feet.of(self._all), self._feet.of(skin_offsets)
        motion = lengths(carried)
        if motion.max() < 1e-4 * self._width:
            return carried
        around = self._all[self._around]
        turn, shift = fit_rigid(around, around + skin_offsets[self._around], self._around_areas)
        rigid = self._points @ turn.T + shift - self._points
        fastest = self._largest_across(motion)
        springs = self._springs * (0.02 + (motion / fastest.clip(1e-30)) ** _LEADING)
        system = sparse.csc_array(self._laplacian + sparse.diags_array(springs))
        offsets = rigid + spsolve(
            system, springs[:, None] * (feet + carried - feet @ turn.T - shift)
        )
        return offsets + self._lifts(self._all + skin_offsets, self._points + offsets, motion.max())

    def _lifts(self, pose: Floats, points: Floats, most: float) -> Floats:
        """Return moves (S, 3) that lift the posed strip to its height over the skin (n, 3)."""
        feet = Search(self._skin, pose).closest(points)
        normals = self._side * feet.of(self._skin.normals(pose))
        sunk = self._heights - np.einsum("ij,ij->i", points - feet.of(pose), normals)
        # Across its width it rises as one, or it would twist.
        lifts = self._largest_across(sunk.clip(0, min(self._width, most)))[:, None] * normals
        totals, counts = lifts.copy(), 1 + np.bincount(self._across[:, 0], minlength=len(lifts))
        np.add.at(totals, self._across[:, 0], lifts[self._across[:, 1]])
        return totals / counts[:, None]

    def _largest_across(self, values: Floats) -> Floats:
        largest = values.copy()
        np.maximum.at(largest, self._across[:, 0], values[self._across[:, 1]])
        return largest


def find_strips(points: Floats, pieces: list[Indices], skin_faces: Indices) -> list[Strip]:
    """Return the pieces, each given as faces (F, 3), that are long, open and flat on the skin."""
    narrow = [(faces, width) for faces in pieces if (width := _width(points, faces))]
    if not (0 < len(narrow) <= _MOST_STRIPS and len(skin_faces)):
        return []
    skin = Surface(points, skin_faces)
    strips = [Strip(points, faces, skin, width) for faces, width in narrow]
    return [strip for strip in strips if strip.is_painted_on]


def by_piece(faces: Indices, pieces: Indices) -> list[Indices]:
    """Group faces (F, 3) by their sites' pieces (n,)."""
    faces = faces[np.argsort(pieces[faces[:, 0]], kind="stable")]
    return np.split(faces, np.flatnonzero(np.diff(pieces[faces[:, 0]])) + 1) if len(faces) else []


def _width(points: Floats, faces: Indices) -> float:
    """Return a piece's width, twice its area over its outline's length; 0 unless it is narrow."""
    rim = open_edges(faces)
    outline = lengths(points[rim[:, 0]] - points[rim[:, 1]]).sum()
    width = 2 * lengths(area_normals(points, faces)).sum() / max(outline, 1e-30)
    length = lengths(np.ptp(points[faces.ravel()], axis=0))
    return float(width) if length > _SHORTEST * width else 0.0
