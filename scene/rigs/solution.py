"""A finished solve, in the terms that building a rig needs."""

from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object

from ...solver.results import HandleFit
from ...solver.skinning.result import SkinFit
from ...solver.typedefs import Floats, Indices
from ..sources.reading import RestShape


@dataclass(frozen=True)
class Kept:
    """A handle that the solve must keep: one of the old rig's, or one that the user adds."""

    vertex: int  # among the rig's joined vertices; -1 for a region
    pinned: bool
    region: str = ""
    holder: Object | None = None  # The old empty, or the old bone's armature.
    name: str = ""  # of the old empty or bone
    moved: bool = False


@dataclass(frozen=True)
class Solution:
    """The rig has a control for each point handle or bone, in the fit's order, then each region."""

    rest: RestShape
    fit: HandleFit | SkinFit
    weights: Floats  # (N, columns), pruned
    example_names: list[str]
    offsets: Floats  # (M, columns, 3): how each column's vertex moves in each example
    notes: list[str]
    kept: list[Kept] = field(default_factory=list)  # The first controls.
    regions: list[Kept] = field(default_factory=list)  # The last controls.
    hierarchy: bool = False
    options: str = ""  # JSON, to solve the same way again

    @property
    def columns(self) -> Indices:
        """The (first) column of each control, (K,)."""
        fit = self.fit
        if isinstance(fit, SkinFit):
            return np.arange(len(fit.vertices) - (fit.still_bone is not None))
        firsts = [frame[0] for frame in fit.regions]
        return np.concatenate([np.arange(min(firsts, default=len(fit.vertices))), firsts]).astype(
            int
        )

    @property
    def origins(self) -> list[Kept | None]:
        """For each control, what it is kept from."""
        fresh = len(self.columns) - len(self.kept) - len(self.regions)
        return [*self.kept, *[None] * fresh, *self.regions]

    @property
    def sides(self) -> Indices:
        """(K,); a region is on no side."""
        return self.fit.sides[self.columns] * (np.arange(len(self.columns)) < self.point_count)

    @property
    def partners(self) -> Indices:
        """(K,) each control's mirror image, or itself."""
        partners = self.fit.partners[self.columns]
        own = np.arange(len(partners))
        return np.where((own < self.point_count) & (partners < self.point_count), partners, own)

    @property
    def point_count(self) -> int:
        """How many controls are not regions."""
        return len(self.columns) - len(self.regions)
