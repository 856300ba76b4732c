"""The rigger's direction as constraints on a prepared mesh. Handles and bones follow the same."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..direction import CheckedDirection
from ..errors import InputError
from ..notes import Note
from ..typedefs import Floats, Indices, Mask
from .graph import tie_breakers
from .prepared import PreparedMesh
from .symmetry import Mirror, choose_mirror

_THIN = 1e-3  # A region has no extent along an axis on which it is this much narrower.
_LEAST_IMPORTANCE = 1e-3  # of the largest. With none at all, unpainted parts could do anything.


@dataclass(frozen=True)
class Constraints:
    """Pins, regions and still sites, which do not overlap; and where other handles may go.

    A region moves affinely with its frame: up to four of its sites, which act as point handles
    (the region handles of Wang et al., "Linear Subspace Design for Real-Time Shape Deformation").
    """

    pinned: Indices
    regions: list[Indices]
    still: Indices
    allowed: Mask  # (n,) neither forbidden nor any of the above
    importance: Floats  # (n,) how much each site's error counts
    mirror: Mirror | None
    images: Indices  # (n,) mirror images; each site itself without a mirror
    sides: Indices  # (n,) 1 left, -1 right, 0 on the centre line or without a mirror
    notes: list[Note]

    @property
    def fixed(self) -> Indices:
        """Return the sites whose weights are given: the still ones and the regions'."""
        return np.concatenate([self.still, *self.regions])

    @property
    def groups(self) -> list[Indices]:
        """Return the sites of each pin, of each region, and last the still ones, if any."""
        return [*self.pinned[:, None], *self.regions, *[self.still] * bool(len(self.still))]

    @cached_property
    def owners(self) -> Indices:
        """Return each site's place (n,) among the `groups`, or -1."""
        owners = np.full(len(self.allowed), -1)
        for index, sites in reversed(list(enumerate(self.groups))):
            owners[sites] = index
        return owners

    def fixes_same(self, other: Constraints) -> bool:
        """Return whether both fix the same sites, so that one factored energy serves both."""
        mine, theirs = [self.still, *self.regions], [other.still, *other.regions]
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def pinning(self, sites: Indices) -> Constraints:
        """Return these constraints with more sites pinned."""
        allowed = self.allowed.copy()
        allowed[sites] = False
        return replace(self, pinned=np.concatenate([self.pinned, sites]), allowed=allowed)

    def holding(self, sites: Indices) -> Constraints:
        """Return these constraints with more sites held still."""
        allowed = self.allowed.copy()
        allowed[sites] = False
        return replace(self, still=np.union1d(self.still, sites), allowed=allowed)

    def on_proxy(self, mesh: PreparedMesh, proxy: PreparedMesh) -> Constraints:
        """Return these constraints of `mesh` as its proxy sees them. Tiny regions may vanish."""
        merged, kept = proxy.sites_at(mesh), mesh.sites_at(proxy)
        still, regions = disjoint(merged[self.still], [merged[r] for r in self.regions])
        allowed = np.bincount(merged, self.allowed) > 0
        allowed[merged[self.owners >= 0]] = False
        images, mirror = merged[self.images[kept]], self.mirror
        return replace(
            self,
            pinned=merged[self.pinned],
            regions=list(filter(len, regions)),
            still=still,
            allowed=allowed,
            importance=np.bincount(merged, self.importance).astype(np.float64),
            mirror=mirror and replace(mirror, images=images, matched=mirror.matched[kept]),
            images=images,
            sides=self.sides[kept],
        )

    def frames(self, points: Floats) -> list[Indices]:
        """Return each region's frame: well-spread sites, as many as its affine motions need."""
        frames = []
        for region in self.regions:
            basis = affine_basis(points[region]) * (1 + 1e-3 * tie_breakers(len(region)))[:, None]
            frames.append(region[linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]])
        return frames

    def impose(self, weights: Floats, points: Floats, sites: Indices, handles: Indices) -> None:
        """Make the fixed rows of weights (P, K) exact, for points (P, 3) at the sites (P,).

        `handles` (K,) are rows too, and include the regions' frames.
        """
        weights[np.isin(sites, self.fixed)] = 0
        for region in self.regions:
            members = np.flatnonzero(np.isin(sites, region))
            columns = np.flatnonzero(np.isin(sites[handles], region))
            corners = points[handles[columns]]
            shares = (points[members] - corners[0]) @ np.linalg.pinv(corners[1:] - corners[0])
            weights[np.ix_(members, columns)] = np.column_stack([1 - shares.sum(axis=1), shares])


def constrain(mesh: PreparedMesh, direction: CheckedDirection, motion_size: Floats) -> Constraints:
    """Resolve a direction on the mesh, given how far each site moves (n,)."""
    site_of, own = mesh.site_of, np.arange(len(mesh.points))
    still, regions = disjoint(site_of[direction.still], [site_of[r] for r in direction.regions])
    pinned, fixed = site_of[direction.pinned], np.concatenate([still, *regions])
    if not all(map(len, regions)):
        raise InputError(
            "A region lies wholly within another, or within the vertices that stay still: remove "
            "it, or shrink what covers it"
        )
    if len(still) == len(own):
        raise InputError("Every vertex is marked to stay still: leave some vertices free")
    if len(np.unique(pinned)) < len(pinned):
        raise InputError("Two pinned handles are on the same point: move or unpin one")
    if np.isin(pinned, fixed).any():
        raise InputError(
            "A pinned handle is in a region, or on a vertex that stays still: move or unpin it"
        )
    allowed = ~np.isin(own, np.concatenate([site_of[direction.forbidden], fixed, pinned]))
    if not (allowed.any() or len(pinned) or regions):
        raise InputError("No vertex is left where a handle may go: leave some vertices free")
    importance = np.maximum(direction.importance, _LEAST_IMPORTANCE * direction.importance.max())
    importance = np.bincount(site_of, importance / importance.mean()).astype(np.float64)
    mirror, notes = choose_mirror(mesh, motion_size, direction.symmetry, direction.left), []
    if mirror is None and direction.symmetry == "on":
        notes.append(
            Note(
                "no_symmetry",
                "Solved without symmetry: the mesh has no mirror plane. Make the rest shape "
                "symmetric, or turn symmetry off",
            )
        )
    images, sides = (mirror.images, mirror.sides(mesh)) if mirror else (own, 0 * own)
    return Constraints(pinned, regions, still, allowed, importance, mirror, images, sides, notes)


def disjoint(still: Indices, regions: list[Indices]) -> tuple[Indices, list[Indices]]:
    """Make the still sites and the regions disjoint: stillness wins, then the earlier region."""
    taken, kept = np.unique(still), []
    for region in regions:
        kept.append(np.setdiff1d(region, taken))
        taken = np.union1d(taken, region)
    return np.unique(still), kept


def affine_basis(points: Floats) -> Floats:
    """Return orthogonal affine functions (R, 1 to 4) on points (R, 3), each of unit size."""
    axes, extents, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    wide = extents > max(_THIN * extents[0], 1e-12)
    return np.column_stack([np.ones(len(points)), axes[:, wide] * np.sqrt(len(points))])
