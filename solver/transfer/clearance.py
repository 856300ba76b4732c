"""Keeping cloth off the skin, and each layer of it off the one below."""

import numpy as np
from scipy import sparse

from ..mesh.graph import incidence
from ..typedefs import Floats, Indices, Mask, Sparse
from .closest import Feet, Rays, Search
from .layers import lengths, shortened, unit
from .outfit import Outfit

# Set by hand, on the benchmarks' outfits. Lengths are shares of the body's diagonal.
_LAYER_REACH = 0.015
_ALIKE = 0.7  # the least cosine between the normals of the skin under two layers
_WIDEST_KEPT = 0.001
_RAY_START = 1e-5  # clear of its own faces
_SEARCHES, _STEPS = 3, 12
_PUSH = 0.6  # A push goes to its site, and again to the ring around it, by this share each.
_MOST_STRAIN = 1.5
_SETTLED = 1e-6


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
        own = sparse.eye_array(len(points), format="csr")
        across, feet = [], []
        for sign, reach in ((1, _LAYER_REACH), (-1, outfit.heights[sites].clip(0, _LAYER_REACH))):
            found, hits = rays.first(points[sites] + sign * _RAY_START * up, sign * up, reach)
            # Cloth that lies on another limb is no layer of this.
            alike = _dot(hits.of(ups), up[found]) > _ALIKE
            found, hits = sites[found[alike]], hits[alike]
            across.append(sign * (hits.matrix(len(points)) - own[found]))
            feet.append(outfit.feet[found])
        self.ties: Sparse = sparse.vstack(across, format="csr")
        # The skin may also come through the middle of a large face.
        found, hits = rays.first(body[skin], outfit.normals[skin], _LAYER_REACH)
        alike = _dot(hits.of(ups), outfit.normals[skin[found]]) > _ALIKE
        under = Feet(skin[found[alike], None].repeat(3, axis=1), np.full((alike.sum(), 3), 1 / 3))
        self.across = sparse.vstack([self.ties, hits[alike].matrix(len(points))], format="csr")
        nothing = sparse.csr_array((self.ties.shape[0], len(body)))
        self.under = sparse.vstack([nothing, under.matrix(len(body))], format="csr")
        self.up = sparse.vstack([each.matrix(len(body)) for each in (*feet, under)], format="csr")
        self.least = _kept(lengths(self.across @ points - self.under @ body))


class Clearance:
    """Pushes cloth out where a pose has closed too much of a gap."""

    def __init__(self, outfit: Outfit, soft: Mask, edges: Indices) -> None:
        self._outfit, self.layers = outfit, Layers(outfit, soft)
        self._sites = np.flatnonzero(soft & outfit.on_skin)
        self._least = _kept(outfit.heights)
        self._edges = incidence(edges, len(soft))
        self._lengths = lengths(self._edges @ outfit.points)

    def cleared(self, pose: Floats, normals: Floats, offsets: Floats, wanted: Floats) -> Floats:
        """The cloth's offsets (t, 3) for the body's pose and normals (n, 3). No edge ends up
        further than `_MOST_STRAIN` of its length from its `wanted` change (E, 3)."""
        outfit, layers = self._outfit, self.layers
        sites = self._sites[lengths(offsets[self._sites]) > _SETTLED]
        search, up = Search(outfit.skin, pose), unit(layers.up @ normals)
        floors = layers.least + _dot(up, layers.under @ pose)
        own = sparse.eye_array(len(offsets), format="csr")
        levels, ups = np.full(len(offsets), -np.inf), np.zeros_like(offsets)
        rows = sparse.vstack([own, layers.across], format="csr")
        for _ in range(_SEARCHES):
            before, points = offsets, outfit.points[sites] + offsets[sites]
            feet = search.closest(points)
            arms, facing = points - feet.of(pose), unit(feet.of(normals))
            # The way out is along the shortest line, unless the site is right on the skin.
            ups[sites] = unit(arms * np.sign(_dot(arms, facing))[:, None] + 1e-9 * facing)
            levels[sites] = self._least[sites] + _dot(ups[sites], points - arms)
            directions, least = np.vstack([ups, up]), np.append(levels, floors)
            for _ in range(_STEPS):
                lack = least - _dot(directions, rows @ (outfit.points + offsets))
                short = np.flatnonzero(lack > _SETTLED)
                push = _shared(rows[short], directions[short] * lack[short, None])
                offsets = offsets + (push + outfit.cloth.average @ push) * _PUSH
                strain = self._edges @ offsets - wanted
                torn = np.flatnonzero(lengths(strain) > _MOST_STRAIN * self._lengths + _SETTLED)
                excess = strain[torn] - shortened(strain[torn], _MOST_STRAIN * self._lengths[torn])
                offsets = offsets - _shared(self._edges[torn], excess)
                if not len(short) and not len(torn):
                    break
            sites = self._sites[lengths(offsets - before)[self._sites] > _SETTLED]
            if not len(sites):
                break
        return offsets


def _shared(rows: Sparse, changes: Floats) -> Floats:
    """Moves (t, 3) that change `rows @ points` by changes (R, 3). A site that several rows pull
    on takes their mean, weighted by how hard each pulls."""
    steps = changes / (rows * rows).sum(axis=1).clip(1e-12)[:, None]
    sizes = lengths(steps)
    pulls = (rows * abs(rows)).T @ (sizes[:, None] * steps)
    return pulls / (abs(rows).T @ sizes).clip(1e-30)[:, None]


def _kept(heights: Floats) -> Floats:
    """The least that heights (R,) at rest may become: half, or if sunk, half as deep again."""
    return np.minimum(heights - np.abs(heights) / 2, _WIDEST_KEPT)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
