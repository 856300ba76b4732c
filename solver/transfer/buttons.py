"""Small loose parts of an outfit, which move rigidly with what they sit on."""

import numpy as np
from scipy import sparse

from ..mesh.rotations import nearest_rotations
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Mask, Sparse
from .closest import Surface
from .outfit import Outfit

# Set by hand. Widths are shares of the body's diagonal: 8 and 20 cm on a person.
_WIDEST_OPEN, _WIDEST_SOLID = 0.04, 0.1
_ROUND = 0.65  # the second axis over the first. Brows and lashes are longer, and must bend.


def find_buttons(outfit: Outfit) -> Mask:
    """Return a mask (t,) of the sites of small parts that are round, or that sit on cloth."""
    cloth, parts = outfit.cloth, outfit.cloth.parts
    mean = _means(parts, cloth.mass)
    arms = outfit.points - (mean @ outfit.points)[parts]
    widths = np.zeros(mean.shape[0])
    np.maximum.at(widths, parts, 2 * lengths(arms))
    spread = np.linalg.eigvalsh((mean @ outer(arms, arms)).reshape(-1, 3, 3))
    is_round = spread[:, 1] >= _ROUND**2 * spread[:, 2]
    is_solid = is_round & (np.bincount(parts, cloth.border) == 0)
    small = (widths < np.where(is_solid, _WIDEST_SOLID, _WIDEST_OPEN))[parts]
    fabric, gaps = cloth.faces[~small[cloth.faces[:, 0]]], np.full(len(parts), np.inf)
    if len(fabric) and small.any():
        feet = Surface(outfit.points, fabric).closest(outfit.points[small])
        gaps[small] = lengths(feet.of(outfit.points) - outfit.points[small])
    return small & (is_round[parts] | (outfit.part_medians(gaps - outfit.gaps) < 0))


class Buttons:
    """Small rigid parts that follow the faces under them, on the cloth or else on the skin."""

    def __init__(self, outfit: Outfit, is_button: Mask) -> None:
        self.sites, cloth = np.flatnonzero(is_button), outfit.cloth
        self._points, self._rest = (
            outfit.points[is_button],
            np.vstack([outfit.body.points, outfit.points]),
        )
        self._parts = np.unique(cloth.parts[is_button], return_inverse=True)[1]
        feet, fabric = outfit.feet[self.sites], cloth.faces[~is_button[cloth.faces[:, 0]]]
        if len(fabric):
            sewn = Surface(outfit.points, fabric).closest(self._points)
            gaps = lengths(sewn.of(outfit.points) - self._points)
            # Skin that is nearly as close lies under the cloth, or the button is half sunk.
            on_cloth = (np.bincount(self._parts, gaps - 2 * outfit.gaps[is_button]) < 0)[
                self._parts
            ]
            feet.corners[on_cloth] = sewn.corners[on_cloth] + len(outfit.body.points)
            feet.shares[on_cloth] = sewn.shares[on_cloth]
        self._corners = feet.corners.ravel()
        # The floor keeps a whole face in the fit, where all feet fall on one edge.
        self._mean = _means(self._parts.repeat(3), feet.shares.ravel() + 1e-3)

    def offsets(self, body: Floats, cloth: Floats) -> Floats:
        """Return the sites' offsets (b, 3), from the body's (n, 3) and the cloth's (t, 3)."""
        rest, moves = self._rest[self._corners], np.vstack([body, cloth])[self._corners]
        centres = self._mean @ rest
        arms = rest - centres[self._parts.repeat(3)]
        turns = nearest_rotations((self._mean @ outer(arms + moves, arms)).reshape(-1, 3, 3))
        turns[~(self._mean @ np.abs(moves)).any(axis=1)] = np.eye(3)
        swing = np.einsum(
            "bij,bj->bi", turns[self._parts] - np.eye(3), self._points - centres[self._parts]
        )
        return (self._mean @ moves)[self._parts] + swing


def _means(groups: Indices, weights: Floats) -> Sparse:
    """Return the matrix (G, R) that takes the weighted mean over each group of R items."""
    shares = weights / np.bincount(groups, weights)[groups]
    return sparse.csr_array((shares, (groups, np.arange(len(groups)))))


def outer(left: Floats, right: Floats) -> Floats:
    """Return the outer products (R, 9) of vectors (R, 3)."""
    return (left[:, :, None] * right[:, None]).reshape(-1, 9)
