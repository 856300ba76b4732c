"""Keeping a target still where its source ends, with no step at the border."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..mesh.falloff import ramp
from ..mesh.graph import distinct_edges, face_edges, length_graph
from ..mesh.typed import query_tree
from ..mesh.vectors import lengths
from ..typedefs import Floats, Sparse
from .cropping import CroppedMesh
from .overlap import Overlap

# Set by hand, on the pairs of the benchmark `transfer-parts`.
_WIDTH = 4.0  # times the motion at the border, so fading strains an edge by under 0.4
_WIDEST = 0.4  # of the crop's diagonal
_COVER_REACH = 0.1  # Hair and clothes follow the skin ever less, up to this far from it.
_SKIN_SAMPLES, _BLENDED = 2000, 24
_WIDTH_FOR_WEIGHTS = 0.12  # Nobody knows how far their handles will go.


class Fade:
    """A map from a part's motion to the target's vertices, fading out where the part ends.

    It fades nothing between two wholes.
    """

    def __init__(self, overlap: Overlap) -> None:
        self._target = target = overlap.target
        self._reached = np.ones(len(target.rest))
        self._depths = np.full(len(target.points), np.inf)
        self._cover = np.zeros(0, dtype=np.int64)
        self._following = sparse.csr_array((0, len(target.points)))
        if isinstance(target, CroppedMesh):
            self._reached = 1.0 * target.within
            self._cover = np.flatnonzero(target.cover_vertices)
            self._following = _following(target, target.rest[self._cover])
            self._reached[self._cover] = self._following.sum(axis=1)
            if len(still := np.flatnonzero(overlap.uncovered())):
                # Along faces alone: across links, teeth would fade unevenly and bend.
                graph = length_graph(target.points, distinct_edges(face_edges(target.faces)))
                self._depths = csgraph.dijkstra(graph, indices=still, min_only=True)
        self._border = (self._depths > 0) & (target.average @ (self._depths == 0) > 0)

    def offsets(self, offsets: Floats) -> Floats:
        """Return the vertices' offsets (T, 3) for the sites' (t, 3), faded at the border.

        A key fades over no more than it needs to, so one that is still at the border keeps all of
        its motion.
        """
        width = min(_WIDTH * lengths(offsets[self._border]).max(initial=0), _WIDEST)
        faded = self._gains(width) * offsets
        spread = self._reached[:, None] * faded[self._target.site_of]
        spread[self._cover] = self._following @ faded
        return spread

    def shares(self, shares: Floats) -> Floats:
        """Return a surface map's shares (t, 3) at the vertices, (T, 3), faded at the border."""
        faded = self._gains(_WIDTH_FOR_WEIGHTS) * shares
        return self._reached[:, None] * faded[self._target.site_of]

    def _gains(self, width: float) -> Floats:
        return ramp(self._depths, 0, width + 1e-12)[:, None]


def _following(target: CroppedMesh, vertices: Floats) -> Sparse:
    """Return the matrix (V, t) that takes the skin's offsets to positions (V, 3) over it.

    It blends many sites, because a wig's closest points jump about.
    """
    skin = np.intersect1d(target.samples(_SKIN_SAMPLES), np.flatnonzero(target.layers == 0))
    points, ranks = (vertices - target.centre) / target.size, range(1, min(_BLENDED, len(skin)) + 1)
    gaps, found = query_tree(KDTree(target.points[skin]), points, ranks)
    weights = (gaps[:, -1:] - gaps) ** 2 + 1e-30
    weights *= ramp(gaps[:, :1], _COVER_REACH, _COVER_REACH / 5) / weights.sum(axis=1)[:, None]
    starts = len(ranks) * np.arange(len(points) + 1)
    return sparse.csr_array(
        (weights.ravel(), skin[found].ravel(), starts), shape=(len(points), len(target.points))
    )
