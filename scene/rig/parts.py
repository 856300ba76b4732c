"""The three parts that a rig is made of, and what each must offer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar

import numpy as np
from bpy.types import ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.rigged import Entry
from ..write.layers import read_layers
from .abilities import Ability
from .build import Build
from .poses import Control, Pose, Rests
from .recipe import Design, Handle, Recipe
from .tracking import tracking_of

Rig: TypeAlias = Any  # The view in rig.py, which is built on these parts.
_PARTS: dict[tuple[type, str], Any] = {}
_Part = TypeVar("_Part", bound="Part")


@dataclass(frozen=True)
class Fault:
    """A difference between the scene and a recipe, in a sentence for the user.

    With an ERROR the rig plays wrongly, and operators refuse it. They pass a WARNING on.
    """

    text: str
    level: Literal["ERROR", "WARNING", "INFO"] = "WARNING"


class Part:
    """One of the three choices of a design. Defining a subclass that has a `name` offers it."""

    name: ClassVar[str]
    title: ClassVar[str] = ""  # of a rig that has this part, for messages
    lacks: ClassVar[set[Ability]] = set()  # what no rig with this part can do
    offers: ClassVar[set[Ability]] = set()  # and which of the rare abilities it has

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _PARTS[next(base for base in cls.__mro__ if Part in base.__bases__), cls.name] = cls()

    def build(self, build: Build) -> None:
        """Add the part to the scene, through the build's draft."""

    def retire(self, rig: Rig, build: Build) -> None:
        """Take off whatever the part has added besides hidden objects, modifiers and layers."""

    def read(self, rig: Rig, recipe: Recipe) -> Recipe:
        """Return the recipe with the user's edits to what only this part knows about."""
        return recipe

    def faults(self, rig: Rig) -> Iterator[Fault]:
        """Yield what is wrong with the things that only this part knows about."""
        yield from ()


class Controls(Part):
    """What the animator grabs. Building fills `build.controls`."""

    has_bones: ClassVar[bool] = False  # whether they are bones that deform the mesh themselves

    def read_handles(self, rig: Rig, handles: list[Handle]) -> list[Handle]:
        """Return the handles with what the user has done to their controls."""
        return handles

    def example_poses(self, rig: Rig, examples: list[Any]) -> Pose:
        """Return the poses (M, K) in which the controls, as they are now, rebuild examples."""
        return Pose.of_examples(examples)

    def posed_controls(self, rig: Rig) -> list[Control | None]:
        """Return the P controls that a pose sets. By default those are the handles and sliders."""
        return [*rig.controls, *rig.sliders.values()]

    def control_poses(self, rig: Rig, poses: Pose) -> Pose:
        """Return the poses (F, P) of those controls, for poses (F, K) as examples have them."""
        return poses

    def rests(self, rig: Rig) -> Rests:
        """Return how the bones that deform the mesh are to rest, after the user's edits."""
        return {}

    def posed_rests(self, rig: Rig) -> Rests:
        """Return the rests that the poses of those bones are measured from."""
        return {}

    def has_other_joints(self, rig: Rig) -> bool:
        """Tell whether the user has moved joints, so that the weights must be solved again."""
        return False


class Drivers(Part):
    """What the controls drive. Building fills `build.followed`, unless bones deform directly."""

    def driven_keys(self, rig: Rig) -> list[ShapeKey]:
        """Return the shape keys whose values the controls set."""
        return []

    def pose(self, rig: Rig, example: str | None) -> None:
        """Set whatever else than the controls belongs to an example's pose, or to the rest pose."""


class Deformer(Part):
    """What moves the skin. Building fills each of `build.bindings`."""

    kind: ClassVar[str]  # as operators and scripts spell it
    keeps_seams: ClassVar[bool] = True  # whether it holds Mirror seams on their plane

    def suiting(self, build: Build) -> str:
        """Return the part's name, or that of one which takes its place on these meshes."""
        return self.name

    def needs_parents(self, build: Build) -> bool:
        """Tell whether each handle gets an MCH- parent, which keeps it on the posed skin."""
        return True

    def read_weights(self, rig: Rig, entry: Entry) -> tuple[Floats, list[int]]:
        """Return one mesh's weights (n, C), and the columns that are lost beyond recall."""
        return read_columns(entry, range(sum(rig.sizes)))


def read_columns(entry: Entry, columns: range) -> tuple[Floats, list[int]]:
    """Return columns (n, C) of one mesh's weights, and those that are lost beyond recall. They are
    in the binding's layers, or else in the tracking attributes."""
    mesh, layers = entry.id_data, [each for each in entry.binding.layers if each.column in columns]
    values = read_layers(mesh, [each.name for each in layers])
    weights, lost = np.zeros((len(mesh.data.vertices), len(columns))), set()
    for each in layers:
        weights[:, each.column - columns.start] += each.scale * values.get(each.name, 0.0)
        lost |= set() if each.name in values else {each.column - columns.start}
    own = tracking_of(entry) if lost or not layers else None
    if own and (copy := own.copied(columns)) is not None:
        restored = list(lost) if layers else slice(None)
        weights[:, restored] = copy[:, restored]
        return weights, []
    return weights, sorted(lost)


def part(kind: type[_Part], name: str) -> _Part:
    """Return the controls, the drivers or the deformer of this name."""
    if (kind, name) not in _PARTS:
        raise InputError(
            f"The rig has a part that this OptHandles does not know: {name}. Update the add-on"
        )
    found: _Part = _PARTS[kind, name]
    return found


def parts_of(design: Design) -> tuple[Controls, Drivers, Deformer]:
    controls, drivers, deformer = design
    return part(Controls, controls), part(Drivers, drivers), part(Deformer, deformer)
