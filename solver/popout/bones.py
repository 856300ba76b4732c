"""Bones for a cloud: the usual fit, along the connections that the Laplacian finds."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_rest
from ..examples import as_examples
from ..skinning.fit import fit_bones
from ..skinning.result import SkinFit
from ..typedefs import Progress
from .cloud import connect_cloud, spring_maker


def fit_cloud_bones(
    rest: ArrayLike,
    examples: Any,
    laplacian: str = "learned",
    progress: Progress = lambda fraction, stage: None,
    **options: Any,
) -> SkinFit:
    """As `fit_bones` with these options, for the bare points rest (N, 3)."""
    points = checked_rest(rest)
    stream = as_examples(points, examples, options.pop("example_weights", None))
    progress(0.0, "Connecting the points")
    cloud = connect_cloud(points, spring_maker(laplacian), sketch=stream.sketch())
    vertices = cloud.shape.vertices
    followers, nodes = (cloud.blend > 0.1).nonzero()
    edges = np.vstack([vertices[cloud.shape.edges], np.column_stack([followers, vertices[nodes]])])
    fit = fit_bones(points, (), stream, edges=edges, progress=progress, **options)
    return replace(fit, notes=fit.notes + cloud.notes())
