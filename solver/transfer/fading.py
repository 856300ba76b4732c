"""Keeping a target still where its source ends, with no step at the border."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..mesh.cholesky import factorize
from ..mesh.graph import distinct_edges, face_edges, length_graph
from ..mesh.laplacians import spring_laplacian
from ..typedefs import Floats
from .cropping import CroppedMesh
from .layers import lengths
from .overlap import Overlap

# Set by hand, on the pairs of the benchmark `transfer-parts`.
_WIDTH = 4.0  # times the motion at the border, so fading strains an edge by under 0.4
_WIDEST = 0.4  # of the crop's diagonal
_COVER_BLUR = 0.04
_WIDTH_FOR_WEIGHTS = 0.12  # Nobody knows how far their handles will go.


class Fade:
    """Takes what a part does to the target's vertices. It does nothing between two wholes."""

    def __init__(self, overlap: Overlap) -> None:
        self._target = target = overlap.target
        self._within = np.ones(len(target.rest), dtype=bool)
        self._depths = np.full(len(target.points), np.inf)
        self._cover = np.zeros(0, dtype=np.int64)
        if isinstance(target, CroppedMesh):
            self._cover = np.flatnonzero(target.cover_vertices[target.vertices])
            self._within = target.within
            if len(still := np.flatnonzero(overlap.uncovered())):
                # Along faces alone: across links, teeth would fade unevenly and bend.
                graph = length_graph(target.points, distinct_edges(face_edges(target.faces)))
                self._depths = csgraph.dijkstra(graph, indices=still, min_only=True)
        self._border = (self._depths > 0) & (target.average @ (self._depths == 0) > 0)
        if len(cover := self._cover):
            edges = distinct_edges(face_edges(target.faces))
            self._areas = (target.mass * target.area)[cover]
            springs = spring_laplacian(edges, _COVER_BLUR**2, len(target.points))[cover][:, cover]
            self._blur = factorize(springs + sparse.diags_array(self._areas), target.points[cover])

    def offsets(self, offsets: Floats) -> Floats:
        """The vertices' offsets (T, 3) for the sites' (t, 3). A key fades over no more than it
        needs to, so one that is still at the border keeps all of its motion."""
        if len(self._cover):
            # The strands of a wig face all ways, so their matches jump about.
            offsets = offsets.copy()
            offsets[self._cover] = self._blur.solve(self._areas[:, None] * offsets[self._cover])
        width = min(_WIDTH * lengths(offsets[self._border]).max(initial=0), _WIDEST)
        return self._gains(width)[:, None] * offsets[self._target.site_of]

    def shares(self, shares: Floats) -> Floats:
        """The same for the shares (t, 3) of a surface map."""
        return self._gains(_WIDTH_FOR_WEIGHTS)[:, None] * shares[self._target.site_of]

    def _gains(self, width: float) -> Floats:
        depths = np.minimum(self._depths / (width + 1e-12), 1)
        return (depths**2 * (3 - 2 * depths))[self._target.site_of] * self._within
