"""Keeping cloth off the skin, and each layer of it off the one below."""

import numpy as np
from scipy import sparse

from ..mesh.graph import incidence
from ..mesh.typed import sparse_identity
from ..mesh.vectors import dots, lengths, shortened, unit
from ..typedefs import Floats, Indices, Mask, Sparse
from .closest import Feet, Rays, Search
from .outfit import Outfit

# Set by hand, on the benchmarks' outfits. Lengths are shares of the body's diagonal.
_LAYER_REACH = 0.015
_ALIKE = 0.7  # the least cosine between the normals of the skin under two layers
_WIDEST_KEPT = 0.001
_RAY_START = 1e-5  # clear of its own faces
_SEARCHES, _STEPS = 3, 12
_PUSH = 0.6  # A push goes to its site, and again to the ring around it, by this share each.
_MOST_STRAIN = 1.5
_SLACK = 0.25  # A move or a lack of less than this share of a gap is let pass.
_SETTLED = 1e-7
_SUNK = 0.001


class Layers:
    """C pairs of points that lie over one another, on cloth and cloth or on skin and cloth.

    Their gaps (C, 3) are `across @ cloth - under @ body`, and point along `up @ normals`. `ties`
    are the rows of `across` that join cloth to cloth.
    """

    def __init__(self, outfit: Outfit, soft: Mask) -> None:
        body, points = outfit.body.points, outfit.points
        rays = Rays(points, outfit.cloth.faces[soft[outfit.cloth.faces[:, 0]]])
        sites, skin = np.flatnonzero(soft), np.unique(outfit.skin.faces)
        ups = unit(outfit.feet.of(outfit.normals))
        up = ups[sites]
        own = sparse_identity(len(points))
        across, feet = [], []
        for sign, reach in ((1, _LAYER_REACH), (-1, outfit.heights[sites].clip(0, _LAYER_REACH))):
            found, hits = rays.first(points[sites] + sign * _RAY_START * up, sign * up, reach)
            # Cloth that lies on another limb is no layer of this.
            alike = dots(hits.of(ups), up[found]) > _ALIKE
            found, hits = sites[found[alike]], hits[alike]
            across.append(sign * (hits.matrix(len(points)) - own[found]))
            feet.append(outfit.feet[found])
        self.ties: Sparse = sparse.vstack(across, format="csr")
        # The skin may also come through the middle of a large face.
        found, hits = rays.first(body[skin], outfit.normals[skin], _LAYER_REACH)
        alike = dots(hits.of(ups), outfit.normals[skin[found]]) > _ALIKE
        under = Feet(skin[found[alike], None].repeat(3, axis=1), np.full((alike.sum(), 3), 1 / 3))
        self.across = sparse.vstack([self.ties, hits[alike].matrix(len(points))], format="csr")
        nothing = sparse.csr_array((self.ties.shape[0], len(body)))
        self.under = sparse.vstack([nothing, under.matrix(len(body))], format="csr")
        self.up = sparse.vstack([each.matrix(len(body)) for each in (*feet, under)], format="csr")
        self.least = _kept(lengths(self.across @ points - self.under @ body))


class Clearance:
    """A solver that pushes cloth out where a pose has closed too much of a gap."""

    def __init__(self, outfit: Outfit, soft: Mask, edges: Indices) -> None:
        self._outfit, self.layers = outfit, Layers(outfit, soft)
        self._sites = np.flatnonzero(soft & outfit.on_skin)
        self._least = _kept(outfit.heights)
        self._slack = _SLACK * np.abs(np.append(self._least, self.layers.least)) + _SETTLED
        own = sparse_identity(len(soft))
        self._rows: Sparse = sparse.vstack([own, self.layers.across], format="csr")
        self._edges = incidence(edges, len(soft))
        self._limits = _MOST_STRAIN * lengths(self._edges @ outfit.points) + _SETTLED

    def cleared(
        self, pose: Floats, normals: Floats, offsets: Floats, wanted: Floats
    ) -> tuple[Floats, bool]:
        """Push the cloth's offsets (t, 3) clear of the body's pose and normals (n, 3).

        Return them, and whether the cloth still sinks into the skin. Edges are drawn back to within
        `_MOST_STRAIN` of their length from their `wanted` change.
        """
        outfit, layers, rows = self._outfit, self.layers, self._rows
        sites = self._moved(offsets)
        search, up = Search(outfit.skin, pose), unit(layers.up @ normals)
        floors = layers.least + dots(up, layers.under @ pose)
        levels, ups = np.full(len(offsets), -np.inf), np.zeros_like(offsets)
        for _ in range(_SEARCHES):
            before, points = offsets, outfit.points[sites] + offsets[sites]
            feet = search.closest(points)
            arms, facing = points - feet.of(pose), unit(feet.of(normals))
            # The way out is along the shortest line, unless the site is right on the skin.
            ups[sites] = unit(arms * np.sign(dots(arms, facing))[:, None] + 1e-9 * facing)
            levels[sites] = self._least[sites] + dots(ups[sites], points - arms)
            directions, least = np.vstack([ups, up]), np.append(levels, floors)
            for _ in range(_STEPS):
                lack = least - dots(directions, rows @ (outfit.points + offsets))
                short = np.flatnonzero(lack > self._slack)
                if len(short):
                    push = _shared(rows[short], directions[short] * lack[short, None])
                    offsets = offsets + (push + outfit.cloth.average @ push) * _PUSH
                strain = self._edges @ offsets - wanted
                torn = np.flatnonzero(lengths(strain) > 1.1 * self._limits)  # or it never settles
                if len(torn):
                    excess = strain[torn] - shortened(strain[torn], self._limits[torn])
                    offsets = offsets - _shared(self._edges[torn], excess)
                elif not len(short):
                    break
            sites = self._moved(offsets - before)
            if not len(sites):
                break
        lack = levels - dots(ups, outfit.points + offsets)
        return offsets, bool((lack - self._least.clip(0) > _SUNK).any())

    def _moved(self, offsets: Floats) -> Indices:
        return self._sites[lengths(offsets[self._sites]) > self._slack[self._sites]]


def _shared(rows: Sparse, changes: Floats) -> Floats:
    """Return moves (t, 3) that change `rows @ points` by changes (R, 3).

    A site that several rows pull on takes their mean, weighted by how hard each pulls.
    """
    steps = changes / (rows * rows).sum(axis=1).clip(1e-12)[:, None]
    sizes = lengths(steps)
    pulls = (rows * abs(rows)).T @ (sizes[:, None] * steps)
    return pulls / (abs(rows).T @ sizes).clip(1e-30)[:, None]


def _kept(heights: Floats) -> Floats:
    """Return the least that rest heights (R,) may become: half, or if sunk, half as deep again."""
    return np.minimum(heights - np.abs(heights) / 2, _WIDEST_KEPT)
