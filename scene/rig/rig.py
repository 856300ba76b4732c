"""A stored rig as operators and panels see it."""

import json
from functools import cached_property
from typing import Any

import numpy as np
from bpy.types import Object, PoseBone, ShapeKey
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..character import rigged
from ..character.meshes import Character
from ..character.rigged import Entry, entry_of, exists
from ..core.animation import animated_paths
from ..examples.reading import RestShape
from ..properties.rigs import BONE_NUMBER, CONTROL_NUMBER, ROOT_NUMBER, TAG
from .abilities import RARE, REFUSALS, Ability
from .handle_vertices import HandleVertex, find_handle_vertices, fits_piece
from .migrate import format_1, format_3
from .parts import Controls, Deformer, Drivers, parts_of
from .poses import Control, Pose, can_turn, normalised
from .recipe import BOARD, Design
from .tracking import tracking_of


class Rig:
    """The rig with this tag that `owner` holds the recipe of. It is a view: make a new one after
    the scene has changed. The rig has K controls, and its weights have C columns."""

    def __init__(self, owner: Object, tag: str) -> None:
        self.owner, self.tag = owner, tag
        self._placed: tuple[RestShape, Indices, Floats] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rig) and (self.owner, self.tag) == (other.owner, other.tag)

    def __hash__(self) -> int:
        return hash((self.owner, self.tag))

    @property
    def entry(self) -> Entry:
        """Return the owner's entry for this rig. A backup's holder has only one entry."""
        return entry_of(self.owner, self.tag) or self.owner.opthandles

    def entry_on(self, mesh: Object) -> Entry:
        """Return the entry of one of its meshes."""
        return entry_of(mesh, self.tag)

    @property
    def entries(self) -> list[Entry]:
        """Return the entry of each of its meshes."""
        return list(map(self.entry_on, self.meshes))

    @property
    def stored(self) -> Any:
        return self.entry.rig

    @property
    def details(self) -> dict[str, Any]:
        return dict(json.loads(self.stored.details or "{}"))

    @property
    def design(self) -> Design:
        stored = self.stored
        return Design(*stored.design.split()) if stored.design else format_3.design_of(stored)

    @property
    def parts(self) -> tuple[Controls, Drivers, Deformer]:
        return parts_of(self.design)

    @property
    def title(self) -> str:
        controls, drivers, deformer = self.parts
        return drivers.title or controls.title or deformer.title

    @property
    def has_bones(self) -> bool:
        """Tell whether bones deform the mesh, as glTF and FBX need."""
        return self.parts[0].has_bones

    @property
    def is_passive(self) -> bool:
        return bool(self.entry.binding.is_passive)

    @property
    def meshes(self) -> list[Object]:
        return rigged.meshes_in(self.entry)

    @property
    def character(self) -> Character:
        """Return the rig's meshes as a character, with the keys ticked that it was built from."""
        return Character(self.meshes, as_ticked=frozenset(self.stored.examples.keys()))

    @property
    def is_duplicate(self) -> bool:
        return rigged.is_duplicate(self.entry)

    @property
    def backup_holder(self) -> Object | None:
        """Return the object that has a copy of the recipe, for when a join deletes the owner."""
        return self.entry.binding.anchor if self.has_bones else self.entry.binding.space

    def can(self, ability: Ability) -> bool:
        is_whole = bool(self.stored.handles) and not self.is_passive
        is_offered = ability not in RARE or any(ability in each.offers for each in self.parts)
        return is_whole and is_offered and not any(ability in each.lacks for each in self.parts)

    def require(self, ability: Ability) -> None:
        if not self.stored.handles:
            raise self._borrowing()
        if not self.can(ability):
            raise InputError(f"{self.title} {REFUSALS[ability]}")

    def check_own(self, *, to_pose: bool = False) -> None:
        """Refuse a rig that may not be changed, or that is another mesh's."""
        for mesh in self.meshes:
            rigged.check_editable(mesh, to_pose=to_pose)
        if self.is_duplicate:
            raise self._borrowing()

    def check_fits(self, rest: RestShape) -> None:
        """Refuse a rest shape that was read from originals whose copies have been edited."""
        meshes = self.meshes
        if len(rest.pieces) != len(meshes) or not all(map(fits_piece, meshes, rest.pieces)):
            raise self.outdated()

    def outdated(self) -> InputError:
        return InputError(f"'{self.owner.name}' has changed since it was rigged: optimize it again")

    def _borrowing(self) -> InputError:
        return InputError(
            f"'{self.owner.name}' is a duplicate or a part that still uses another mesh's rig: "
            "press Repair Rig"
        )

    # Controls. Each is None where the user has deleted it.

    @property
    def armature(self) -> Object | None:
        """Return the armature that holds the controls, even if it was deleted from the scene."""
        holders = rigged.linked_objects(self.stored.handles[:1])
        return next((each for each in holders if each.pose), None)

    @property
    def bones(self) -> dict[int, PoseBone]:
        """Return the rig's bones that are left, by number."""
        mark = BONE_NUMBER if self.has_bones else CONTROL_NUMBER
        return numbered_bones(self.armature, self.stored.tag, mark)

    def _found(self, objects: list[Object | None], first: int) -> list[Control | None]:
        if self.design.controls == "EMPTIES" or not self.armature:
            return [each if each and exists(each) else None for each in objects]
        bones = self.bones if exists(self.armature) else {}
        return [bones.get(number) for number in range(first, first + len(objects))]

    @property
    def controls(self) -> list[Control | None]:
        return self._found([record.object for record in self.stored.handles], 0)

    @property
    def control_bones(self) -> list[PoseBone]:
        """Return the controls that are left, if they are bones."""
        return [each for each in self.controls if isinstance(each, PoseBone)]

    @property
    def board(self) -> Control | None:
        return self._found([self.stored.board], len(self.stored.handles))[0]

    @property
    def sliders(self) -> dict[str, Control | None]:
        """Return the board's sliders, by their examples."""
        links = self.stored.sliders
        found = self._found([link.object for link in links], len(self.stored.handles) + 1)
        return dict(zip(links.keys(), found, strict=True))

    @property
    def extras(self) -> dict[str, Control]:
        """Return the BOARD and the sliders that are left."""
        return {name: each for name, each in ({BOARD: self.board} | self.sliders).items() if each}

    @property
    def posed_controls(self) -> list[Control | None]:
        """Return all that a pose sets, such as the controls and then the sliders."""
        return self.parts[0].posed_controls(self)

    @property
    def root(self) -> Control | None:
        """Return what carries the whole rig, and plays root motion."""
        if self.has_bones:
            return self.bones.get(ROOT_NUMBER) if exists(self.armature) else None
        return self.stored.root if exists(self.stored.root) else None

    @property
    def driven_keys(self) -> list[ShapeKey]:
        return self.parts[1].driven_keys(self)

    @property
    def remainders(self) -> list[Object]:
        """Return a face rig's hidden objects that hold what the keys cannot play of each control's
        drag. The weights spread that. They are the last helpers that the rig makes."""
        return rigged.linked_objects(self.entry.binding.helpers)[-len(self.stored.handles) :]

    # Vertices and weights.

    @cached_property
    def handle_vertices(self) -> list[HandleVertex]:
        """Return where each column's vertex is now. No stored number is taken on trust."""
        if self.stored.sites:
            return find_handle_vertices(self.stored, self.meshes, self.tag)
        return format_1.handle_vertices(self.entry, self.meshes)

    @cached_property
    def applied(self) -> Floats:
        """Return the transform (4, 4) that has been applied to the owner since the build."""
        if own := tracking_of(self.entry):
            return own.applied
        found = (each.applied for each in self.handle_vertices if each.mesh == self.owner)
        return next(found, np.eye(4))

    @property
    def sizes(self) -> list[int]:
        """Return how many columns follow each control: one, or up to four for a region."""
        return [len(record.get("frame", [0])) for record in self.stored.handles]

    @property
    def column_controls(self) -> Indices:
        """Return the control that each column follows, (C,)."""
        return np.repeat(range(len(self.stored.handles)), self.sizes)

    def placed(self, rest: RestShape) -> tuple[Indices, Floats]:
        """Return each column's joined vertex (C,), and its control's axes (C, 3, 3) in `rest`."""
        if self._placed is None or self._placed[0] is not rest:  # Live posing asks at every drag.
            rows, axes = zip(*(each.within(rest) for each in self.handle_vertices), strict=True)
            self._placed = rest, np.array(rows), np.array(axes)
        return self._placed[1:]

    def read_weights(self, rest: RestShape | None = None) -> Floats:
        """Return the weights (N, C), with whatever the user has painted. They must fit `rest`."""
        if rest:
            self.check_fits(rest)
        weights = np.vstack([self.parts[2].read_weights(self, each)[0] for each in self.entries])
        return normalised(weights) if self.has_bones else weights

    # Posing.

    def example_index(self, name: str) -> int:
        """Find an example by its name or by any of its keys'. Without one, take the highlighted."""
        examples = self.stored.examples
        index = examples.find(name) if name else self.stored.active_example
        for example, keys in self.character.keys.items() if index < 0 else ():
            if name in [key.name for key in keys]:
                index = examples.find(example)
        if not examples:
            raise InputError(
                f"The rig of '{self.owner.name}' has no examples: it was made from the shape "
                "alone, so pose it by hand"
            )
        if not 0 <= index < len(examples):
            raise InputError(
                f"The rig of '{self.owner.name}' has no example named '{name}': use a name from "
                "the sidebar's list, or press Repair Rig if the key is new"
            )
        return int(index)

    def example_pose(self, example: Any) -> Pose:
        """Return the pose (K,) that rebuilds one of the stored examples."""
        return self.parts[0].example_poses(self, [example])[0]

    def set_pose(self, pose: Pose, example: str | None = None) -> None:
        """Put the controls in a pose (K,), which may be that of a named example."""
        self._put(self.parts[0].control_poses(self, pose[None])[0], example)

    def _put(self, pose: Pose, example: str | None) -> None:
        self.check_own(to_pose=True)
        for control, own in zip(self.posed_controls, pose.matrices(), strict=False):
            matrix = Matrix(own.tolist())
            if isinstance(control, PoseBone):
                control.matrix_basis = matrix  # It suits any rotation mode, and clears scale.
            elif control:
                control.location = matrix.translation
                if "delta_location" not in animated_paths(control):  # Ctrl+A may have filled it.
                    control.delta_location = 0, 0, 0
                if can_turn(control):
                    control.rotation_quaternion = matrix.to_quaternion()
        self.parts[1].pose(self, example)

    def reset_pose(self) -> None:
        self._put(Pose.unturned(np.zeros((len(self.posed_controls), 3))), None)
        if root := self.root:
            root.matrix_basis = Matrix.Identity(4)

    def switch_weights(self, is_on: bool) -> None:
        for modifier in (each for entry in self.entries for each in rigged.modifiers_of(entry)):
            modifier.show_viewport = modifier.show_render = is_on


def numbered_bones(armature: Object | None, tag: str, mark: str) -> dict[int, PoseBone]:
    """Return the bones that have this tag, by their `mark`. Of a duplicate, the first counts."""
    bones = reversed(armature.pose.bones) if armature and armature.pose else ()
    return {b.bone[mark]: b for b in bones if mark in b.bone and b.bone.get(TAG, "") == tag}
