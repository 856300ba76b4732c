"""Where the bones of a user's skeleton run through the body, and which of them deform nothing.

Roots, IK targets, props' sockets and the markers at the ends of chains all come with Deform on.
"""

from dataclasses import dataclass, fields
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from ..mesh.graph import components
from ..mesh.vectors import area_normals, dots, lengths, unit
from ..transfer.closest import Rays
from ..typedefs import Floats, Indices, Mask
from .tails import UserSkeleton

# Set by hand, on the benchmark's imported characters.
_ENCLOSED = 0.6  # of the rays from a point in the body get out through a face
_ON_SKIN = 0.1  # of its length. A bone as near as this to the surface lies in it, as a lip's does.
_BESIDE = 0.35  # of its length. A bone as near as this serves what has no bone inside it.
_STUB = 0.25  # of its parent's length. A last bone with less flesh ahead of it is a marker.
_FLESH = 2.0  # A bone's flesh reaches this many times as far as the nearest surface.
_ON_JOINT = 1e-3  # of the diagonal
_LAYERS = 4  # surfaces that a ray looks through
_STEPS = (np.arange(9) + 0.5) / 9
_CUBE = [way for way in product((-1, 0, 1), repeat=3) if np.count_nonzero(way) in (1, 3)]
_AROUND = unit(np.array(_CUBE) + np.array([0.013, 0.007, 0.017]))  # off the mirror planes


class Body:
    """Outward faces (F, 3) on points (n, 3) of unit size, which tell inside from outside."""

    def __init__(self, points: Floats, faces: Indices) -> None:
        self.points = points
        self.rays = Rays(points, faces if len(faces) else np.zeros((1, 3), dtype=np.int64))

    def cast(self, origins: Floats, ways: Floats) -> tuple[Floats, Floats]:
        """Return how far each ray (P, 3) goes to a face, (P,), and until it is out of the body.

        A ray that enters a tooth must leave that first. Either distance may be infinite.
        """
        first, out = np.full((2, len(origins)), np.inf)
        rays, depths, starts = np.arange(len(origins)), np.zeros(len(origins)), origins
        for _ in range(_LAYERS):
            found, hits = self.rays.first(starts, ways[rays], np.inf)
            rays, met = rays[found], hits.of(self.points)
            gone = lengths(met - origins[rays])
            first[rays] = np.minimum(first[rays], gone)
            depths[rays] += np.sign(dots(area_normals(self.points, hits.corners), ways[rays]))
            is_out = depths[rays] > 0
            out[rays[is_out]] = gone[is_out]
            rays = rays[~is_out]
            starts = met[~is_out] + 1e-5 * ways[rays]
            if len(rays) == 0:
                break
        return first, out

    def probe(self, places: Floats) -> tuple[Mask, Floats]:
        """Return whether places (..., 3) are enclosed, and about how far the surface is, (...)."""
        origins = places.reshape(-1, 3).repeat(len(_AROUND), axis=0)
        first, out = self.cast(origins, np.resize(_AROUND, origins.shape))
        shape = (*places.shape[:-1], len(_AROUND))
        return np.isfinite(out).reshape(shape).mean(-1) > _ENCLOSED, first.reshape(shape).min(-1)


@dataclass(frozen=True)
class Spans:
    """S straight pieces of bone, each with T samples. A bone may have several, or none."""

    ends: Floats  # (S, 2, 3)
    bones: Indices  # (S,)
    joints: Indices  # (S,) the child at whose head each ends, or -1
    inside: Mask  # (S, T) in the body or in its surface
    gaps: Floats  # (S, T) to the surface

    def __getitem__(self, rows: Indices | Mask) -> "Spans":
        return Spans(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_inside(self) -> Mask:
        """Return whether a fair part of each span (S,) runs through the body.

        Less will do between two joints, which are known: a boot holds little of a shin.
        """
        return self.inside.mean(axis=1) > np.where(self.joints >= 0, 0.2, 0.35)

    @property
    def samples(self) -> Floats:
        """Return the samples' positions, (S, T, 3)."""
        return _along(self.ends)


def find_spans(body: Body, skeleton: UserSkeleton) -> Spans:
    """Return the spans of the bones that carry flesh, or of all bones if none does.

    A bone runs to each of its children's joints, and to its own tail if it points at no child.
    """
    children = np.flatnonzero(skeleton.arrivals.any(axis=1))
    last = np.flatnonzero(~skeleton.parents_of(skeleton.is_next))
    tips, is_marker = _tips(body, skeleton, last)
    bones = np.concatenate([skeleton.parents[children], last])
    ends = np.stack([skeleton.heads[bones], np.vstack([skeleton.heads[children], tips])], axis=1)
    sizes = lengths(ends[:, 1] - ends[:, 0]).clip(max=0.1)
    enclosed, gaps = body.probe(_along(ends))
    inside = enclosed | (gaps < _ON_SKIN * sizes[:, None])
    spans = Spans(ends, bones, np.concatenate([children, np.full(len(last), -1)]), inside, gaps)

    is_kept = spans.is_inside | (np.median(gaps, axis=1) < _BESIDE * sizes)
    is_kept[len(children) :] &= ~is_marker
    # A last bone outside the body, whose parent is in it, is a socket or a marker.
    hangs_inside = np.isin(skeleton.parents[bones], bones[spans.is_inside])
    is_kept &= spans.is_inside | ~hangs_inside | skeleton.parents_of(skeleton.parents >= 0)[bones]
    is_root = _roots(skeleton, spans, is_kept)
    is_kept &= ~is_root[bones]
    is_double = np.append(_doubles(skeleton, spans[is_kept], is_root), False)
    is_kept &= ~is_double[bones] & ~is_double[spans.joints]
    return spans[is_kept] if is_kept.any() else spans


def _along(ends: Floats) -> Floats:
    return ends[:, :1] + _STEPS[:, None] * (ends[:, 1:] - ends[:, :1])


def _tips(body: Body, skeleton: UserSkeleton, last: Indices) -> tuple[Floats, Mask]:
    """Return where bones (L,) that lead to no joint end, (L, 3), and which (L,) are markers."""
    heads, tails = skeleton.mended_ends()[last].swapaxes(0, 1)
    ways, sizes, arrivals = unit(tails - heads), lengths(tails - heads), skeleton.arrivals[last]
    ahead = body.cast(heads, ways)[1]
    middles = heads + sizes[:, None] / 2 * ways
    enclosed, gaps = body.probe(np.stack([heads, middles, heads - arrivals / 2]))
    # The middle counts too, since a joint may sit in a piece of its own, as a doll's does.
    sticks_out = enclosed[0] & ~enclosed[1] & (ahead < sizes)
    is_marker = sticks_out & (ahead < np.minimum(_STUB * lengths(arrivals), gaps[2]))
    is_marker &= ~skeleton.parents_of(skeleton.parents >= 0)[last]
    return heads + np.where(sticks_out, 2 / 3 * ahead, sizes)[:, None] * ways, is_marker


def _roots(skeleton: UserSkeleton, spans: Spans, is_kept: Mask) -> Mask:
    """Return which bones (B,) carry the skeleton without being part of the body."""
    heads, parents = skeleton.heads, skeleton.parents
    below = np.eye(len(parents), dtype=bool)
    for bone in np.flatnonzero(parents >= 0)[::-1]:
        below[parents[bone]] |= below[bone]
    is_root = np.zeros(len(parents), dtype=bool)
    waiting = list(np.flatnonzero(parents < 0))
    while waiting:
        bone = waiting.pop()
        children = np.flatnonzero(parents == bone)
        if len(children) == 0:
            continue
        main = children[below[children].sum(axis=1).argmax()]
        own = spans[(spans.bones == bone) & np.isin(spans.joints, (main, -1))]
        carried, count = spans[is_kept & below[main][spans.bones]], below[main].sum()
        if 2 * carried.is_inside.sum() <= len(carried.bones):
            continue  # The whole chain lies beside the mesh, as it may behind a cape.
        starts_outside = (own.inside[:, : len(_STEPS) // 3].mean(axis=1) < 0.5).any()
        # Legs come back down to a root on the ground, even under a long skirt.
        away = lengths(heads[below[main]] - heads[bone])
        is_underfoot = away.min() < lengths(heads[main] - heads[bone]) / 2
        # A swimmer's root lies in its body, where it only repeats the spine.
        loose = own[(own.joints < 0) | (not skeleton.tails_are_aimed and parents[bone] < 0)]
        is_stem = len(children) == 1 and count > 3 and len(loose.bones) > 0
        repeats = is_stem and _is_spare(loose, carried)
        is_root[bone] = starts_outside or is_underfoot or repeats
        if is_root[bone] and count > 2 / 3 * (below[bone].sum() - 1):
            waiting.append(main)
    return is_root


def _doubles(skeleton: UserSkeleton, spans: Spans, is_root: Mask) -> Mask:
    """Return which bones (B,) hang beside the skeleton and only repeat it, as IK targets do.

    Such a bone hangs from a root, or sits on a joint whose own bone has a much nearer parent.
    """
    parents, steps = skeleton.parents, lengths(skeleton.arrivals)
    has_parent = parents >= 0
    on_root = has_parent & is_root[parents]
    is_nearer = (
        ~on_root & (steps > 0) & (steps < 2 / 3 * np.where(has_parent, steps, np.inf)[:, None])
    )
    is_hung = on_root | (is_nearer & (cdist(skeleton.heads, skeleton.heads) < _ON_JOINT)).any(
        axis=1
    )
    joined = np.flatnonzero(has_parent & ~is_hung)
    trees = components(len(parents), np.column_stack([joined, parents[joined]]))
    sizes, is_double = np.bincount(trees)[trees], np.zeros(len(parents), dtype=bool)
    is_main = sizes == sizes.max()
    main = spans[is_main[spans.bones] & np.append(is_main, True)[spans.joints]]
    for tree in trees[is_hung & ~is_main]:
        is_double[trees == tree] = _is_spare(spans[trees[spans.bones] == tree], main)
    return is_double


def _is_spare(spans: Spans, others: Spans) -> bool:
    """Tell whether most of what the spans have in the body lies in the flesh of the others."""
    apart = cdist(spans.samples[spans.inside], others.samples[others.inside])
    spacing = lengths(others.ends[:, 1] - others.ends[:, 0])[:, None] / len(_STEPS)
    is_covered = (apart < np.hypot(_FLESH * others.gaps, spacing / 2)[others.inside]).any(axis=1)
    return bool(is_covered.sum() >= 2 / 3 * len(is_covered))
