"""How much a thigh follows the hand that lies on it."""

import igl
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from opthandles.solver import bounded_weights, point_cloud_weights
from opthandles.solver.mesh.graph import distinct_edges, face_edges, length_graph
from opthandles.solver.mesh.sampling import farthest_points
from opthandles.solver.typedefs import Floats, Indices, Mask
from tools.training.figures import Figure, swing_until_touching

from .data import load_set
from .measure import Rows
from .popout import sample_surface

_HANDLES = 16
# Along the skin from the fingertips, and above the soles, as shares of the body's height.
_SHOULDER, _ELBOW, _WRIST = 0.42, 0.26, 0.11
_THIGH = (0.3, 0.52)


def hand_on_thigh() -> Rows:
    """Measure the thigh's mean motion, in % of the hand's, when the lower arm is lifted off it.

    A fused scan lacks the covered points. That of `body_b` stays partly joined, because a stricter
    gate would tear the animals.
    """
    rows = []
    for name in ("body_a", "body_b"):
        body = load_set(name).largest_part()
        posed, forearm, thigh = touch_thigh(body.rest, body.faces)
        graph = length_graph(posed, distinct_edges(face_edges(body.faces)))
        handles = farthest_points(graph, posed, _HANDLES)
        on_mesh = bounded_weights(posed, body.faces, handles) @ forearm[handles]
        for kind in ("vertices", "scan", "fused scan"):
            corners, shares, chosen = sample_surface(posed, body.faces, handles, kind)
            points = np.einsum("pc,pci->pi", shares, posed[corners])
            if kind == "fused scan":  # A scanner sees nothing of what is covered.
                normals = igl.per_vertex_normals(posed, body.faces)[corners].mean(axis=1)
                above = points + 2e-3 * np.ptp(posed[:, 2]) * normals
                kept = igl.fast_winding_number(posed, body.faces, above) < 0.5
                kept[chosen] = True
                points, corners = points[kept], corners[kept]
            baseline, learned = (
                (point_cloud_weights(points, chosen, laplacian) @ forearm[handles])[
                    thigh[corners[:, 0]]
                ].mean()
                for laplacian in ("geometric", "learned")
            )
            gap = KDTree(posed[thigh]).query(posed[forearm])[0].min() / np.ptp(posed[:, 2])
            rows.append(
                {
                    "set": name,
                    "points": kind,
                    "nearest vertices (% of height)": 100 * gap,
                    "true mesh": 100 * on_mesh[thigh].mean(),
                    "baseline": 100 * baseline,
                    "learned": 100 * learned,
                    "of the baseline's": learned / baseline,
                }
            )
    return rows


def touch_thigh(rest: Floats, faces: Indices) -> tuple[Floats, Mask, Mask]:
    """The body (N, 3) with its left arm lowered until it touches, its forearm and its thigh."""
    height = np.ptp(rest[:, 2])
    graph = length_graph(rest, distinct_edges(face_edges(faces)))
    along = csgraph.dijkstra(graph, indices=rest[:, 0].argmax()) / height
    shoulder, elbow, wrist = (
        rest[np.abs(along - place) < 0.01].mean(axis=0) for place in (_SHOULDER, _ELBOW, _WRIST)
    )
    arm, forearm = (((place - along) / 0.06 + 0.5).clip(0, 1) for place in (_SHOULDER, _ELBOW))
    weights = sparse.csr_array(np.column_stack([1 - arm, arm - forearm, forearm]))
    figure = Figure(rest, faces, np.array([shoulder, shoulder, elbow]), np.arange(-1, 2), weights)
    level = (rest[:, 2] - rest[:, 2].min()) / height
    thigh = (arm == 0) & (rest[:, 0] > 0) & (level > _THIGH[0]) & (level < _THIGH[1])

    def turn(start: Floats, goal: Floats) -> Floats:
        return Rotation.align_vectors([goal], [start])[0].as_rotvec()

    straight = np.zeros((3, 3))
    straight[2] = turn(wrist - elbow, elbow - shoulder)
    lowered = straight.copy()
    lowered[1] = turn(elbow - shoulder, rest[thigh].mean(axis=0) - shoulder)
    turns = swing_until_touching(
        figure, straight, lowered, 1, depth=0.0, beyond=1 - _ELBOW / _SHOULDER / 2
    )
    return figure.posed(turns), along < _ELBOW, thigh
