"""A coarse stand-in for a dense mesh, and smooth weights that carry its values back."""

import numpy as np
from scipy import sparse

from ..mesh.graph import rank_in_group
from ..mesh.shape import Shape
from ..typedefs import Sparse

PROXY_NODES = 2500
_NODES_A_VERTEX = 6
_MOST_STEPS = 40


def proxy_binding(shape: Shape, proxy: Shape) -> Sparse:
    """Weights (N, n) of the proxy's nodes at the vertices: a few each, summing to one.

    Each node's cluster is blurred along the mesh's own edges, so no weight crosses a gap.
    """
    count = len(shape.points)
    binding = sparse.eye_array(len(proxy.points), format="csr")[proxy.node_of[shape.vertices]]
    if len(proxy.points) < count:
        own = shape.edges[: len(shape.edges) - len(shape.links)]
        near = sparse.csr_array((np.ones(len(own)), tuple(own.T)), shape=(count, count))
        near = near + near.T + sparse.eye_array(count)
        blur = sparse.diags_array(1 / near.sum(axis=1)) @ near
        for _ in range(min(_MOST_STEPS, 1 + count // (4 * len(proxy.points)))):
            binding = sparse.csr_array(blur @ binding)
            binding.data[binding.data < 1e-3] = 0
            binding.eliminate_zeros()
        binding = _strongest(binding.tocoo())
    return binding[shape.node_of]


def _strongest(weights: Sparse) -> Sparse:
    """Each row's largest entries, less the first one dropped, so that none ends with a step."""
    rows = weights.row
    ranks = rank_in_group(rows, -weights.data)
    floor = np.bincount(rows, weights.data * (ranks == _NODES_A_VERTEX))
    values = weights.data - 0.999 * floor[rows]
    kept = ranks < _NODES_A_VERTEX
    values = values / np.bincount(rows, values * kept)[rows]
    return sparse.csr_array((values[kept], (rows[kept], weights.col[kept])), shape=weights.shape)
