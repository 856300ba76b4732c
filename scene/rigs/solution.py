"""What a solve is asked, and its result in the terms that building a rig needs."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bpy.types import Object

from ...solver.direction import Direction
from ...solver.notes import Note
from ...solver.puppet.operator import Puppet
from ...solver.results import HandleFit
from ...solver.skinning.result import SkinFit
from ...solver.typedefs import Floats, Indices
from ..examples.reading import RestShape

REMEMBERED = (
    "refine",
    "seed",
    "visible",
    "hold_unmoved",
    "max_influences",
    "hierarchy",
    "ignore_topology",
    "laplacian",
)


@dataclass(frozen=True)
class SolveOptions:
    """The options of one click, as plain values."""

    count: int = 16
    auto_count: bool = False  # `count` is then the most
    whole_character: bool = True
    rig: str = "HOOKS"
    source: str = "AUTO"
    domain: str = "AUTO"
    refine: bool = True
    seed: int = 0
    frames: range = range(1, 251)
    device: str = "AUTO"
    discard_animation: bool = False
    symmetry: str = "AUTO"
    visible: bool = True
    hold_unmoved: bool = False  # as rigs of format 1 were solved
    target_error: float | None = None
    max_influences: int = 4
    hierarchy: bool = False
    ignore_topology: bool = False
    laplacian: str = "LEARNED"
    follows_limbs: bool = False  # For an armature without examples or direction.

    def shared(self, count: int, direction: Direction) -> dict[str, Any]:
        """The arguments that the tasks for handles and for bones have in common."""
        lowered = {"device": self.device.lower(), "laplacian": self.laplacian.lower()}
        asked = {"count": count, "direction": direction, "target_error": self.target_error}
        return lowered | asked | {"seed": self.seed}

    def remembered(self) -> str:
        """What a rig keeps, to be edited and baked later."""
        frames = [self.frames.start, self.frames.stop, self.frames.step]
        return json.dumps({"frames": frames} | {name: getattr(self, name) for name in REMEMBERED})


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
    example_names: list[str]
    offsets: Floats  # (M, columns, 3): how each column's vertex moves in each example
    notes: list[Note]
    kept: list[Kept] = field(default_factory=list)  # The first controls.
    regions: list[Kept] = field(default_factory=list)  # The last controls.
    hierarchy: bool = False
    options: str = ""  # JSON, to solve the same way again
    has_names: bool = False  # whether the examples' names can tell what moves, as no frame's can
    axes: Floats = field(default_factory=lambda: np.eye(3))  # the character's left, up and front
    has_target: bool = False  # whether an error was aimed at
    puppet: Puppet | None = None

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
