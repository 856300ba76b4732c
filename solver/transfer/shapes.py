"""Transferring examples: skin the target by its markers, then add what they miss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..examples import Examples, as_examples
from ..face.blinks import find_eyes, shut_eye
from ..limits import check_size, free_memory
from ..mesh.vectors import lengths, shortened
from ..threads import streamed
from ..typedefs import Floats, Indices, Progress
from .contacts import Contacts
from .fading import Fade
from .gradients import GradientMeter, integrator_of
from .layers import LayeredMesh, prepare_layered
from .markers import check_markers, marker_sites
from .matching import Matches, find_matches
from .overlap import Overlap, find_overlap
from .result import ENOUGH_SURE, MOST_KEY_POINTS, UNLIKE, SurfaceMap
from .rigid_parts import find_rigid_parts
from .skinning import TargetSkin, TransformFitter
from .strips import Strip, by_piece, find_strips

# Set by hand, on the benchmarks' heads and bodies. The benchmark `constants` varies them.
_FITTING_SITES = 4000
_SAMPLED_POSES = 64
_CLUSTERING_POSES = 12
_TORN = 4.0  # An edge whose ends match this many of its lengths apart spans two places.
_STRAINING = 0.15


def transfer_shapes(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    markers: ArrayLike,
    *,
    detail: bool = True,
    numbers: Sequence[int] | None = None,
    guessed: bool = False,
    progress: Progress = lambda fraction, stage: None,
) -> Floats:
    """Return the target's positions (M, T, 3) in each of the source's examples (M, N, 3).

    markers (K, 2) pair a source vertex with a target vertex; `numbers` (K,) are what messages
    call them. Without `detail`, only the key points' skinning is carried. If the markers are
    only `guessed`, a senseless match is refused.
    """
    stream = as_examples(rest, examples)
    arrays = rest, faces, stream, target_rest, target_faces, markers
    return shapes_by_markers(*arrays, detail, numbers, guessed, progress)[0]


def shapes_by_markers(
    rest: ArrayLike,
    faces: ArrayLike,
    stream: Examples,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    markers: ArrayLike,
    detail: bool,
    numbers: Sequence[int] | None,
    guessed: bool,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """Return the shapes (M, T, 3) of `transfer_shapes`, and how far (M,) each should move.

    That is the example's largest motion where the target has a counterpart, in the target's size.
    """
    source, target, pairs = _read(rest, faces, stream, target_rest, target_faces, markers, numbers)
    check_room(len(target.rest), len(stream))
    shapes, peaks = np.empty((len(stream), len(target.rest), 3)), np.zeros(len(stream))
    if len(stream) == 0:
        return shapes, peaks
    overlap, matches = _match(source, target, pairs, numbers, guessed, progress)
    source, target, pairs, fade = overlap.source, overlap.target, overlap.pairs, Fade(overlap)

    def in_frame(positions: Floats) -> Floats:
        return matches.frame((positions[source.vertices] - source.centre) / source.size)

    progress(0.45, "Skinning the target")
    step = -(-len(stream) // _SAMPLED_POSES)
    samples = [in_frame(stream.position(index)) for index in range(0, len(stream), step)]
    carrier, still = (
        Carrier(source, target, pairs, matches, np.array(samples)),
        in_frame(stream.rest),
    )

    def carried(index: int) -> Floats:
        pose = in_frame(stream.position(index))
        peaks[index] = target.size * lengths(pose - still).max()
        return carrier.offsets(pose, detail)

    for index, offsets in enumerate(streamed(carried, range(len(stream)))):
        progress(0.6 + 0.4 * index / len(stream), "Carrying the shapes")
        shapes[index] = target.rest + target.size * fade.offsets(offsets)
    return shapes, peaks


def map_surfaces(
    rest: ArrayLike,
    faces: ArrayLike,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    markers: ArrayLike,
    *,
    examples: Any = None,
    numbers: Sequence[int] | None = None,
    guessed: bool = False,
    progress: Progress = lambda fraction, stage: None,
) -> SurfaceMap:
    """Return each target vertex's point on the source, to carry weights or other values across."""
    stream = as_examples(rest, examples)
    source, target, pairs = _read(rest, faces, stream, target_rest, target_faces, markers, numbers)
    overlap, matches = _match(source, target, pairs, numbers, guessed, progress)
    source, target, shares = overlap.source, overlap.target, Fade(overlap).shares(matches.shares)
    linear = matches.frame.rotation * (matches.frame.scale * target.size / source.size)
    return SurfaceMap(source.vertices[matches.corners[target.site_of]], shares, linear)


def _read(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Examples,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    markers: ArrayLike,
    numbers: Sequence[int] | None,
) -> tuple[LayeredMesh, LayeredMesh, Indices]:
    source = prepare_layered(rest, faces, "source", examples)
    target = prepare_layered(target_rest, target_faces, "target")
    pairs = marker_sites(source, target, markers)
    check_markers(source, target, pairs, numbers)
    check_size(len(target.points), len(examples), min(len(pairs), MOST_KEY_POINTS))
    return source, target, pairs


def check_room(vertices: int, examples: int) -> None:
    """Refuse a result that does not fit in memory twice: here, and with whoever asked for it."""
    needed, free = 2 * 24 * vertices * examples, free_memory()
    if needed > free:
        raise InputError(
            f"Not enough memory: {examples:,} shapes of {vertices:,} vertices need about "
            f"{needed / 1000000000.0:.1f} GB, and {free / 1000000000.0:.1f} GB is free. Transfer "
            "fewer shapes at a time"
        )


def _match(
    source: LayeredMesh,
    target: LayeredMesh,
    pairs: Indices,
    numbers: Sequence[int] | None,
    guessed: bool,
    progress: Progress,
) -> tuple[Overlap, Matches]:
    overlap = find_overlap(
        source, target, pairs, guessed, lambda done: progress(0.4 * done, "Matching the meshes")
    )
    if overlap.part:
        overlap.check_markers(numbers)
    if guessed and overlap.likeness < UNLIKE:
        raise InputError(
            f"The source is too unlike the target to trust the proposals: confirm {ENOUGH_SURE} "
            "markers"
        )
    return overlap, find_matches(overlap.source, overlap.target, overlap.laid)


class Carrier:
    """The prepared state of a transfer, which carries one pose at a time to the target.

    Poses are the source's sites in the target's frame.
    """

    def __init__(
        self,
        source: LayeredMesh,
        target: LayeredMesh,
        pairs: Indices,
        matches: Matches,
        poses: Floats,
    ) -> None:
        self._target, self._carry = target, matches.carry
        self._rest = matches.frame(source.points)
        self._meter, self._integrator = GradientMeter(source, self._rest), integrator_of(target)

        keys = pairs[:: -(-len(pairs) // MOST_KEY_POINTS)]
        proxy = source.coarsened(_FITTING_SITES)
        self._fitted = source.site_of[proxy.vertices]
        self._fitter = TransformFitter(
            proxy,
            self._rest[self._fitted],
            proxy.site_of[source.vertices[keys[:, 0]]],
            poses[:: -(-len(poses) // _CLUSTERING_POSES), self._fitted],
        )
        self._skin = TargetSkin(target, keys[:, 1], self._integrator)

        origins, across = self._carry @ self._rest, self._integrator.differences
        self._edges, self._origin_edges = across @ target.points, across @ origins
        self._halves = abs(across) / 2
        self._trust = (self._halves @ matches.trust)[:, None]
        usual = lengths(self._edges) + self._halves @ (self._carry @ source.spacing) / 2
        self._whole = (1 / (1 + (lengths(self._origin_edges) / (_TORN * usual)) ** 4))[:, None]
        self._contacts = Contacts(target, origins, matches.trust > 0.5, self._integrator.laplacian)
        self._rigid_parts = find_rigid_parts(source, target, matches, self._rest, poses)
        self._eyes, self._laid = find_eyes(source, self._rest), matches.laid
        self._strips = self._own_strips(source, matches)

    def offsets(self, pose: Floats, detail: bool = True) -> Floats:
        """Return the target's offsets (t, 3) for a pose (n, 3)."""
        across, motion = self._integrator.differences, pose - self._rest
        carried = self._carry @ motion
        change = self._carry @ self._meter.change(pose).reshape(-1, 9)
        on_edges = (self._halves @ change).reshape(-1, 3, 3)
        # An edge changes as its counterpart does, and the gradient acts on how the two differ.
        # That is the gradient on the whole edge, but without its noise where triangles are coarse.
        wanted = self._whole * (across @ carried) + np.einsum(
            "eij,ej->ei", on_edges, self._edges - self._whole * self._origin_edges
        )
        offsets = self._skin.offsets(self._fitter.fit(motion[self._fitted])[:, :3], wanted)
        if detail:
            offsets += self._integrator.solve(self._trust * (wanted - across @ offsets))
        offsets = self._anchored(offsets, carried)
        if detail:
            gradients = change.reshape(-1, 3, 3) + np.eye(3)
            strain = (gradients.transpose(0, 2, 1) @ gradients - np.eye(3)).reshape(-1, 9)
            straining = self._target.average @ (lengths(strain) > _STRAINING) > 0
            offsets = self._contacts.close(offsets, carried, straining)
        extra = offsets - carried
        for part in self._rigid_parts:
            offsets[part.sites] = part.offsets(self._target, self._rest, pose, extra)
        for eye in self._eyes if detail else ():
            if place := eye.shut_in(pose, self._laid):
                shut_eye(self._target, place, offsets)
        for strip in self._strips:
            offsets[strip.sites] = strip.offsets(offsets)
        return offsets

    def _own_strips(self, source: LayeredMesh, matches: Matches) -> list[Strip]:
        """Return the target's own brows and lashes.

        Those that the source has too take its shapes.
        """
        target = self._target
        is_skin, pieces = target.layers == 0, target.piece_of[target.vertices]
        is_free = ~np.isin(target.parts, target.parts[is_skin]) & ~target.inside
        for part in self._rigid_parts:
            is_free[part.sites] = False
        has_twin = ((source.layers > 0) & ~source.inside)[matches.nearest]
        is_free &= (np.bincount(pieces, has_twin) < np.bincount(pieces) / 2)[pieces]
        own = by_piece(target.faces[is_free[target.faces].all(axis=1)], pieces)
        return find_strips(target.points, own, target.faces[is_skin[target.faces].all(axis=1)])

    def _anchored(self, offsets: Floats, carried: Floats) -> Floats:
        """Match offsets (t, 3) to the source's where it moves least; zero where it is still."""
        mass, activity = self._target.mass, lengths(carried)
        stillness = mass / (activity**2 + 1e-3 * mass @ activity**2 + 1e-30)
        extra = offsets - carried
        extra -= stillness @ extra / stillness.sum()
        return carried + shortened(extra, activity)
