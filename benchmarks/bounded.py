"""Bounded biharmonic weights beside libigl's active-set solver."""

import igl
import numpy as np

from opthandles.solver import HandleSolver, bounded_weights
from opthandles.solver.backend import NUMPY
from opthandles.solver.mesh.binding import grid_weights
from opthandles.solver.mesh.voxels import voxelize

from .data import load_set
from .measure import Rows, timed

_HANDLES = 16


def beside_libigl() -> Rows:
    """16 farthest points; the distance is the mean over vertices of the weights' L1 difference."""
    body = load_set("body_a").largest_part().decimated(7200)
    rows = []
    for name, data, domain in (
        ("body_a", body, "surface"),
        ("mh_face", load_set("mh_face").largest_part(), "surface"),
        ("body_a", body, "volume"),
    ):
        problem = HandleSolver(data.rest, data.faces, None).prepared(NUMPY)
        handles = problem.mesh.vertices[problem.even_sites(_HANDLES)]
        if domain == "surface":
            nodes, cells = data.rest, data.faces
            ours, seconds = timed(bounded_weights, nodes, cells, handles)
        else:
            grid = voxelize(problem.mesh, 8000)
            nodes, cells = grid.nodes, grid.tets
            cells = np.where(igl.volume(nodes, cells)[:, None] > 0, cells, cells[:, [1, 0, 2, 3]])
            handles = grid.binding[problem.mesh.site_of[handles]].argmax(axis=1).astype(np.int64)
            ours, seconds = timed(grid_weights, grid, list(handles[:, None]))
        theirs, their_seconds = timed(igl.bbw, nodes, cells, handles, np.eye(_HANDLES))
        theirs /= theirs.sum(axis=1, keepdims=True)
        rows.append(
            {
                "set": name,
                "domain": domain,
                "nodes": len(nodes),
                "distance": np.abs(ours - theirs).sum(axis=1).mean(),
                "libigl (s)": their_seconds,
                "times as fast": their_seconds / seconds,
            }
        )
    return rows
