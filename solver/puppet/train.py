"""From a mesh to a puppet: place handles, solve sampled poses, fit the operator and test it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_vertices
from ..errors import InputError
from ..examples import as_examples
from ..limits import check_size
from ..mesh.binding import site_weights
from ..mesh.prepared import prepare_mesh
from ..notes import Note
from ..optimize import optimize_handles
from ..typedefs import Floats, Progress
from .fitting import fit_operator
from .frame import FramedBody, framed_body
from .operator import Operator, Puppet
from .sampling import disc_radii, sample_offsets, solve_samples
from .settings import MAX_HANDLES, PuppetSettings

_FRESH_SAMPLES = 40
_ROUGH = 1.0  # % of the diagonal


def train_puppet(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any = None,
    count: int = 8,
    *,
    handles: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    animation: ArrayLike | None = None,
    settings: PuppetSettings | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> Puppet:
    """Fit a closed form that bends a flat or a solid mesh like rubber.

    rest (N, 3); faces (F, 3); loose edges (E, 2). The handles are the vertices `handles` (K,), or
    else `count` of them are placed from the examples (M, N, 3), or from the mesh. With an
    `animation` of handle positions (A, K, 3), samples are taken around it.
    """
    settings = settings or PuppetSettings()
    settings.check()
    shapes = as_examples(rest, examples)
    rest = shapes.rest
    chosen = None if handles is None else checked_vertices(handles, len(rest), "Handles")
    count = int(count) if chosen is None else len(chosen)
    if not 2 <= count <= MAX_HANDLES:
        raise InputError(f"A puppet needs from 2 to {MAX_HANDLES} handles, not {count}")
    check_size(len(rest), 0, min(3 * count + (settings.modes or settings.samples), 512))
    progress(0.0, "Placing handles")
    if chosen is None and len(shapes):
        fit = optimize_handles(rest, faces, shapes, count, refine=False, device="cpu", edges=edges)
        chosen = fit.vertices
    wanted = count if chosen is None else chosen
    framed = framed_body(
        prepare_mesh(rest, faces, edges), wanted, settings.energy == "symmetric", settings.firmness
    )
    body, mesh = framed.body, framed.mesh

    random = np.random.default_rng(settings.seed)
    radii = disc_radii(mesh, framed.handles, settings.reach)
    played = None if animation is None else _played(framed, animation)
    samples = max(settings.samples, 2 * body.pivots.size)
    offsets = sample_offsets(body.pivots, radii, samples + _FRESH_SAMPLES, random, played)
    offsets, fresh = offsets[:samples], offsets[samples:]
    poses = solve_samples(
        body,
        offsets,
        reduced=settings.modes is not None,
        report=lambda fraction: progress(0.05 + 0.7 * fraction, "Solving poses"),
    )
    progress(0.75, "Fitting")
    operator = fit_operator(
        body.reference.rest, body.pivots, offsets, poses, settings.basis, settings.modes
    )
    progress(0.85, "Testing")
    truth = np.array([body.solve(sample) for sample in fresh])
    error = pose_error(framed, operator.deform(fresh), truth)
    straight = operator.rest + np.tensordot(fresh, operator.linear, 2)

    notes = []
    if len(framed.handles) < count:
        note = f"The mesh has room for only {len(framed.handles)} handles: subdivide it for more"
        notes.append(Note("fewer_handles", note))
    if error > _ROUGH:
        notes.append(
            Note("rough_fit", "The fit is rough: raise Samples or Firmness, or lower Reach")
        )
    depth_weights = np.zeros((len(rest), 0))
    if body.pivots.shape[1] == 2:
        depth_weights = site_weights(mesh, list(framed.handles[:, None]))[mesh.site_of]
    return Puppet(
        operator=_on_vertices(operator, framed, rest),
        vertices=mesh.vertices[framed.handles] if chosen is None else chosen,
        origin=framed.origin,
        axes=framed.axes,
        size=framed.size,
        depth_weights=depth_weights,
        error=error,
        linear_error=pose_error(framed, straight, truth),
        notes=notes,
    )


def pose_error(framed: FramedBody, poses: Floats, truth: Floats) -> float:
    """Return the root-mean-square vertex distance between poses (M, n, d), in % of the diagonal."""
    binding, sizes = framed.body.binding, np.bincount(framed.mesh.site_of)
    squares = [sizes @ ((binding @ miss) ** 2).sum(axis=1) for miss in poses - truth]
    return 100 * float(np.sqrt(np.mean(squares) / sizes.sum()))


def _played(framed: FramedBody, animation: ArrayLike) -> Floats:
    positions, count = np.asarray(animation, dtype=np.float64), len(framed.handles)
    if positions.shape[1:] != (count, 3) or positions.size == 0 or not np.isfinite(positions).all():
        raise InputError(f"The animation must be finite positions of the shape (A, {count}, 3)")
    return framed.inside(positions)


def _on_vertices(operator: Operator, framed: FramedBody, rest: Floats) -> Operator:
    """Convert an operator on the body's nodes into one on the mesh's vertices."""
    count, dimensions = operator.pivots.shape
    site_of = framed.mesh.site_of

    def bound(fields: Floats, at_handles: Floats) -> Floats:
        moved = np.empty((len(fields), len(rest), dimensions), dtype=np.float32)
        for row, field, exact in zip(moved, fields, at_handles, strict=True):
            values = framed.body.binding @ field
            values[framed.handles] = exact  # The pins are stiff springs, off by a hair.
            row[:] = values[site_of]
        return moved

    identity = np.eye(count * dimensions).reshape(-1, count, dimensions)
    linear = bound(operator.linear.reshape(-1, *operator.rest.shape), identity)
    return replace(
        operator,
        rest=np.ascontiguousarray(framed.inside(rest)),
        linear=linear.reshape(count, dimensions, -1, dimensions),
        modes=bound(operator.modes, np.zeros(len(operator.modes))),
    )
