"""Weights on bare points, beside those on the mesh that the points came from."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import igl
import numpy as np
from scipy.spatial import KDTree

from opthandles.solver import bounded_weights
from opthandles.solver.checks import diagonal_of
from opthandles.solver.mesh.graph import distinct_edges, face_edges, length_graph
from opthandles.solver.mesh.sampling import farthest_points
from opthandles.solver.pointcloud.cloud import prepare_cloud
from opthandles.solver.pointcloud.laplacian import geometric_springs, learned_springs
from opthandles.solver.pointcloud.weights import weights_on
from opthandles.solver.typedefs import Floats, Indices

from .data import load_set
from .measure import Rows

METHODS = {
    "baseline": geometric_springs,
    "learned": learned_springs,
    "no gate": partial(learned_springs, gated=False),
    "network alone": partial(learned_springs, geometric_share=0),
}
_SHAPES = {  # the sets, and the poses of each
    "bodies": (("body_a", "body_b"), 2),
    "animals": (("m2m_horse", "m2m_fox", "m2m_dragon"), 3),
}
_COUNTS = (16, 32)
_SCAN_POINTS = 6000


def beside_the_geometric() -> Rows:
    """Give the learned Laplacian's mean measures over the geometric one's, at 16 / 32 handles."""
    rows, methods = [], ("baseline", "learned")
    for (label, (names, poses)), kind in product(_SHAPES.items(), ("vertices", "scan")):
        scores = [compare(*case, kind, methods) for name in names for case in cases(name, poses)]
        baseline, learned = np.mean(scores, axis=0).transpose(1, 2, 0)
        distance, chamfer, _, jump = map(tuple, learned / baseline)
        row = {"shapes": label, "points": kind, "weight error": distance, "Chamfer": chamfer}
        rows.append(row | {"largest jump": jump if kind == "vertices" else ""})
    return rows


def bodies() -> Rows:
    """Two builds and their poses, none of which was trained on."""
    return _beside_true_mesh(*_SHAPES["bodies"])


def animals() -> Rows:
    """Game models, a kind of shape that was never trained on."""
    return _beside_true_mesh(*_SHAPES["animals"])


def _beside_true_mesh(names: tuple[str, ...], poses: int) -> Rows:
    """The measures of `compare`, each as the mean over the shapes.

    "No gate" holds the model's gate open, and "network alone" leaves out its geometric blend. Lee
    et al., "Pop-Out Motion", report 0.63 and 0.71 of the baseline's L1, on other data.
    """
    shapes = [case for name in names for case in cases(name, poses)]
    return [
        {
            "points": kind,
            "handles": count,
            "Laplacian": method,
            "weight L1": distance,
            "of the baseline's": distance / by_method[0, 0],
            "Chamfer": chamfer,
            "Hausdorff": hausdorff,
            "largest jump": jump if kind == "vertices" else "",
        }
        for kind in ("vertices", "scan")
        for count, by_method in zip(
            _COUNTS, np.mean([compare(*case, kind) for case in shapes], axis=0), strict=True
        )
        for method, (distance, chamfer, hausdorff, jump) in zip(METHODS, by_method, strict=True)
    ]


def cases(name: str, count: int) -> Iterator[tuple[Floats, Indices, Floats]]:
    """Evenly spaced poses (N, 3) with their faces, and four other poses (4, N, 3) to move to."""
    data = load_set(name).largest_part()
    poses = data.poses.astype(np.float64)
    for index in (np.arange(count) + 0.5) * len(poses) / count:
        goals = (int(index) + np.arange(1, 5) * len(poses) // 5) % len(poses)
        yield poses[int(index)], data.faces, poses[goals]


def compare(
    vertices: Floats,
    faces: Indices,
    goals: Floats,
    kind: str,
    methods: tuple[str, ...] = (*METHODS,),
) -> Floats:
    """Four measures (counts, methods, 4), times 100, on a shape's "vertices" or a "scan" of it.

    They are weight L1, Chamfer and Hausdorff distance, and for vertices the largest jump of a
    weight across an edge.
    """
    edges = distinct_edges(face_edges(faces))
    graph = length_graph(vertices, edges)
    handles = farthest_points(graph, vertices, max(_COUNTS))
    corners, shares, chosen = sample_surface(vertices, faces, handles, kind)
    points = np.einsum("pc,pci->pi", shares, vertices[corners])
    moves = (goals - vertices)[:, handles] / diagonal_of(vertices)
    start = points / diagonal_of(vertices)
    clouds = [prepare_cloud(points, METHODS[method], chosen) for method in methods]
    scores = np.zeros((len(_COUNTS), len(methods), 4))
    for row, count in enumerate(_COUNTS):
        on_mesh = bounded_weights(vertices, faces, handles[:count])
        true = np.einsum("pc,pck->pk", shares, on_mesh[corners])
        for column, cloud in enumerate(clouds):
            weights = weights_on(cloud, chosen[:count])
            apart = [
                _set_distances(start + true @ move, start + weights @ move)
                for move in moves[:, :count]
            ]
            jump = np.ptp(weights[edges], axis=1).max() if kind == "vertices" else np.nan
            scores[row, column] = np.abs(weights - true).mean(), *np.mean(apart, axis=0), jump
    return 100 * scores


def sample_surface(
    vertices: Floats, faces: Indices, handles: Indices, kind: str
) -> tuple[Indices, Floats, Indices]:
    """Points as corners (P, 3) with their shares (P, 3), and where the handles are among them."""
    own = np.arange(len(vertices)) if kind == "vertices" else handles
    corners, shares = own[:, None].repeat(3, axis=1), np.full((len(own), 3), 1 / 3)
    if kind == "vertices":
        return corners, shares, handles
    rng, areas = np.random.default_rng(0), igl.doublearea(vertices, faces)
    drawn = faces[rng.choice(len(faces), _SCAN_POINTS, p=areas / areas.sum())]
    mixes = rng.dirichlet(np.ones(3), _SCAN_POINTS)
    return np.vstack([corners, drawn]), np.vstack([shares, mixes]), np.arange(len(handles))


def _set_distances(first: Floats, second: Floats) -> tuple[float, float]:
    """The Chamfer distance, as the sum of the two mean gaps, and the Hausdorff distance."""
    gaps = KDTree(first).query(second)[0], KDTree(second).query(first)[0]
    return gaps[0].mean() + gaps[1].mean(), max(gaps[0].max(), gaps[1].max())
