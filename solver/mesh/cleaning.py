"""From a mesh as users have it to a Shape. The user's arrays are only read."""

import numpy as np
from scipy.spatial import KDTree

from ..checks import to_unit_box
from ..typedefs import Floats, Indices
from .graph import components, distinct_edges, face_edges, group_rows
from .parts import link_parts
from .shape import Shape, distinct_faces

_MOTION_COMPONENTS = 8
_WELD_DISTANCE = 1e-3  # of the median edge length
_SEAM_MOTION = 10  # Seam vertices move within this many weld distances of each other.


def clean_mesh(rest: Floats, faces: Indices, loose_edges: Indices, sketch: Floats) -> Shape:
    """Weld seams, drop degenerate faces and link loose parts.

    rest (N, 3); faces (F, 3); loose_edges (E, 2); sketch (N, r), from `Examples.sketch`.
    """
    points = to_unit_box(rest, rest)
    edges = np.concatenate([face_edges(faces), loose_edges])
    vertices, node_of = _weld(points, edges, sketch)
    points = points[vertices]
    motion = _leading_motion(points, sketch[vertices])
    edges = distinct_edges(node_of[edges])
    links = link_parts(points, motion, edges)
    return Shape(
        points=points,
        motion=motion,
        faces=distinct_faces(node_of[faces]),
        edges=np.concatenate([edges, links]),
        links=links,
        vertices=vertices,
        node_of=node_of,
    )


def _weld(points: Floats, edges: Indices, sketch: Floats) -> tuple[Indices, Indices]:
    """Each node's first vertex and each vertex's node.

    Vertices are welded where they coincide at rest and in every example, so closed lips stay apart.
    """
    sample = edges[:: 1 + len(edges) // 100_000]
    lengths = np.linalg.norm(points[sample[:, 0]] - points[sample[:, 1]], axis=1)
    typical = np.median(lengths[lengths > 0]) if lengths.any() else 1e-2
    tolerance = np.clip(_WELD_DISTANCE * typical, 1e-8, 1e-5)
    joined = np.column_stack([points, sketch[:, :3] / _SEAM_MOTION])
    # Snapping first keeps the pair search linear when thousands of vertices coincide.
    first, snapped = group_rows(np.round(joined * (4 / tolerance)).astype(np.int64))
    tree = KDTree(joined[first], balanced_tree=False)
    close = tree.query_pairs(tolerance, output_type="ndarray")
    return group_rows(components(len(first), close)[snapped, None])


def _leading_motion(points: Floats, sketch: Floats) -> Floats:
    """The sketch's principal components (n, 8), scaled to the spread of the points."""
    centred = sketch - sketch.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    if variances.sum() < 1e-14:  # Nothing moves but the whole; do not magnify rounding.
        return np.zeros((len(points), _MOTION_COMPONENTS))
    gain = np.sqrt(points.var(axis=0).sum() / variances.sum())
    return centred @ (gain * axes[:, -_MOTION_COMPONENTS:])
