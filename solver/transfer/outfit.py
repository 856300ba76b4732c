"""How worn meshes lie on a body at rest. All positions are in the body's unit box."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..checks import to_unit_box
from ..examples import Examples
from ..mesh.graph import rank_in_group
from ..mesh.vectors import lengths
from ..typedefs import Floats, Mask
from .closest import Feet, Surface
from .layers import prepare_layered
from .markers import marker_sites
from .result import OUT_OF_REACH

# Set by hand, on the benchmarks' outfits, lashes and pairs of characters. Lengths are shares of the
# body's diagonal.
_NEAR = 0.015
_DEEP = 0.004
_OFF_THE_SKIN = 3e-4
_LEAST_NEAR = 0.1  # of the target's area
_MOST_DEEP = 0.1  # of the area that is near
_SKINTIGHT = 0.95  # of the target's area
_MOST_COVERED = 0.8  # of the skin's area
_SAMPLES = 2000


class Outfit:
    """A body, and the t sites of all that it wears."""

    def __init__(
        self,
        rest: ArrayLike,
        faces: ArrayLike,
        examples: Examples | None,
        worn_rest: ArrayLike,
        worn_faces: ArrayLike,
    ) -> None:
        self.body = body = prepare_layered(rest, faces, "source", examples)
        self.cloth = prepare_layered(worn_rest, worn_faces, "target")
        self.points = to_unit_box(self.cloth.rest[self.cloth.vertices], body.rest)
        faces, inside = body.outward_faces, body.inside[body.outward_faces].all(axis=1)
        self.whole = Surface(body.points, faces)
        # Lashes lie as near to the eyeball as to the lid, and a beard as near to the teeth.
        self.skin = Surface(body.points, faces[~inside]) if inside.any() else self.whole
        self.normals = self.whole.normals(body.points)
        self.feet = self.skin.closest(self.points)
        self.on_skin: Mask = np.ones(len(self.points), dtype=bool)
        if inside.any():
            self._move_inside(Surface(body.points, faces[inside]).closest(self.points))
        self.arms = self.points - self.feet.of(body.points)  # (t, 3)
        self.gaps = lengths(self.arms)

    @cached_property
    def heights(self) -> Floats:
        """Return each site's distance (t,) from the skin, negative under it."""
        return np.copysign(self.gaps, np.einsum("ij,ij->i", self.arms, self.feet.of(self.normals)))

    def part_medians(self, values: Floats) -> Floats:
        """Return, at each site (t,), the median of the values (t,) over its loose part."""
        parts = self.cloth.parts
        middles = rank_in_group(parts, values) == np.bincount(parts)[parts] // 2
        return np.bincount(parts[middles], values[middles]).astype(np.float64)[parts]

    def is_worn(self, confirmed: ArrayLike = (), proposed: ArrayLike = ()) -> bool:
        """Return whether the target is worn, and is no second character in the same place.

        That would cross the skin, or cover all of it at an uneven distance, or be so like the
        source that every marker was `proposed` (P, 2) in place. `confirmed` ones must agree.
        """
        body, mass = self.body, self.cloth.mass
        known, guessed = (
            lengths(body.points[pairs[:, 0]] - self.points[pairs[:, 1]])
            for pairs in (marker_sites(body, self.cloth, each) for each in (confirmed, proposed))
        )
        near, deep = mass @ (self.gaps < _NEAR), mass @ (self.heights < -_DEEP)
        if near < _LEAST_NEAR or deep > _MOST_DEEP * near or (known > OUT_OF_REACH).any():
            return False
        is_skintight = mass @ ((self.heights > _OFF_THE_SKIN) & (self.gaps < _NEAR)) > _SKINTIGHT
        if is_skintight and len(known) == 0:
            return True
        is_alike = len(guessed) > 0 and guessed.max() < _NEAR
        return not is_alike and self._covered() < _MOST_COVERED

    def _covered(self) -> float:
        """Return the share of the skin's area that has cloth near it, and is not past a hem."""
        body = self.body
        sites = body.samples(_SAMPLES)
        sites = sites[~body.inside[sites]]
        over = Surface(self.points, self.cloth.faces).closest(body.points[sites])
        covered = lengths(over.of(self.points) - body.points[sites]) < OUT_OF_REACH
        covered &= over.of(1.0 * ~self.cloth.border[:, None])[:, 0] > 1e-3
        # Sampling has weighted by the other root of the area.
        return float(np.average(covered, weights=np.sqrt(body.mass[sites])))

    def _move_inside(self, inner: Feet) -> None:
        """Bind each part that lies on something hidden, as a lens on an eyeball does, to that."""
        outer_gaps, inner_gaps = (
            lengths(self.points - feet.of(self.body.points)) for feet in (self.feet, inner)
        )
        self.on_skin = self.part_medians(inner_gaps - outer_gaps / 4) > 0
        moved = ~self.on_skin
        self.feet.corners[moved], self.feet.shares[moved] = (
            inner.corners[moved],
            inner.shares[moved],
        )
