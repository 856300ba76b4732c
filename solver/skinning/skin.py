"""A skin that fitted bones join. Each takes its weight from one existing bone, its parent bone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_weights
from ..errors import InputError
from ..limits import SMALLEST_WEIGHT
from ..mesh.constraints import Constraints
from ..mesh.prepared import PreparedMesh
from ..notes import Note
from ..typedefs import Floats, Indices, Mask
from .influences import SkinAllowance

_OVER_ONE = 1e-4  # Rows that were normalised in float32 pass one by far less.
_MIRRORED = 1e-3  # Below what a painter can set.


@dataclass(frozen=True)
class Skin:
    """The existing weights of N vertices."""

    weights: Floats  # (N, J) of the bones that can be parent bones, where enough to share
    influences: Indices  # (N,) how many bones each vertex has, of any kind

    @classmethod
    def checked(cls, skin: ArrayLike, others: ArrayLike | None, vertex_count: int) -> Skin:
        """Build a skin from the arguments of `fit_bones`, or raise an InputError."""
        weights = checked_weights(skin, vertex_count, "The skin")
        sums = weights.sum(axis=1)
        if sums.max() > 1 + _OVER_ONE:
            raise InputError(
                f"The skin's weights sum to {sums.max():.4g} at vertex {sums.argmax()}: "
                "they must sum to at most 1"
            )
        if not (weights > SMALLEST_WEIGHT).any():
            raise InputError(
                "The skin has no weight that a new bone could take: paint some, or untick Join "
                "the Skeleton"
            )
        # What a row lacks belongs to at least one other bone.
        counts = (sums < 1 - _OVER_ONE).astype(int) if others is None else np.asarray(others)
        if counts.shape != (vertex_count,) or counts.dtype.kind not in "iu" or counts.min() < 0:
            raise InputError("Other influences must be one whole number, 0 or more, a vertex")
        influences = np.count_nonzero(weights, axis=1) + counts.astype(np.int64)
        return cls(weights * (weights > SMALLEST_WEIGHT), influences)

    def allowance(self, parent_bones: Indices, most: int, vertices: Indices) -> SkinAllowance:
        """Return the weights allowed at some vertices, for bones with these parent bones (K,).

        The last bone is the still one.
        """
        used, places = np.unique(parent_bones[:-1], return_inverse=True)
        totals, had = self.weights[np.ix_(vertices, used)], self.influences[vertices]
        slots = np.count_nonzero(totals, axis=1) + (most - had).clip(0)
        return SkinAllowance(max(int(slots.max()), 1), places, totals, slots)

    def constrain(self, mesh: PreparedMesh, given: Constraints, moving: Mask) -> Constraints:
        """Return the constraints, with the sites held still where no parent bone has weight.

        `moving` (n,) marks the sites that should move. A note counts those that cannot.
        """
        weights, notes = self.weights[mesh.vertices], list(given.notes)
        bare = ~weights.any(axis=1)
        if bare[given.pinned].any() or any(bare[region].all() for region in given.regions):
            raise InputError(
                "A pinned bone or a region lies where the skin has no weight to take: paint some "
                "there, or untick Join the Skeleton"
            )
        if stuck := np.count_nonzero((bare & moving)[mesh.site_of]):
            note = (
                f"{stuck:,} vertices that the examples move have no weight for new bones to take: "
                "paint some there, or untick Join the Skeleton"
            )
            notes.append(Note("no_host", note))
        regions = [region[~bare[region]] for region in given.regions]
        held = replace(given.holding(np.flatnonzero(bare)), regions=regions, notes=notes)
        if not (held.allowed.any() or len(held.pinned) or regions):
            raise InputError(
                "The skin has no weight to take where a bone may go: paint some there, or untick "
                "Join the Skeleton"
            )
        free = np.setdiff1d(np.arange(len(bare)), held.still)
        counts, images = self.influences[mesh.vertices], held.images[free]
        differs = np.abs(weights[free] - weights[images]).max() > _MIRRORED
        if held.mirror and (differs or not np.array_equal(counts[free], counts[images])):
            # Bones still come in pairs, but each side's weights must fit its own skin.
            return replace(held, mirror=replace(held.mirror, exact=False))
        return held
