"""Rigs whose controls reach the mesh through drivers: they play shape keys, and hooks or nodes add
the remainder. Here the controls are empties."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Object, ShapeKey
from mathutils import Matrix

from ...solver.controls.result import ControlFit, KeyRule
from ...solver.direction import Direction
from ...solver.process import tasks
from ...solver.typedefs import Floats
from ..character import Character
from ..examples.reading import RestShape
from ..examples.shape_keys import KeyReader
from ..key_names import stems_and_sides
from ..lookup import exists, linked_objects, rigged_objects
from ..naming import suffixed
from ..overlay import hide_relationship_lines
from ..properties.stored import LEFT_ALONE
from ..write.draft import Draft
from ..write.drivers import property_path
from .binding import Binding, Skin, add_hidden
from .board import FADE, Board, add_property, add_sliders
from .controls import OWN_OFFSET, SLIDER_LIMIT, Control, Pose, is_driven
from .empties import EmptiesRig, handle_radii, new_handle
from .hooks import HookRig
from .names import SIDE_SUFFIXES, control_names
from .nodes import NodeRig
from .rig import Site
from .seats import add_seat
from .solution import Kept, Solution, SolveOptions
from .wiring import (
    KeyMotion,
    drive_key,
    drive_remainder,
    drive_seat,
    driver_of,
    keys_on,
    offset_of,
    unwire,
)

BINDERS: dict[str, Any] = {binder.kind: binder for binder in (HookRig, NodeRig)}
BOARD = ""  # among the names of the sliders' examples
# Of the face's size: a seat ignores a key that moves it less. Set so that controls stay within half
# a percent of the skin in the benchmarks' mixed expressions.
_UNFELT = 1e-3
_MOVED = 0.15  # Of a key's peak. What keys move as far is the face, beside which the board stands.


@dataclass(frozen=True)
class Mount:
    """A control that is yet to be made: on the skin, the board, or a slider on the board."""

    name: str
    frame: Floats  # (4, 4) at rest, in the rig's space
    radius: float  # in the rig's space
    side: int
    seat: Object | None  # Sliders have the board for a parent.
    kept: Kept | None


class WiredRig(EmptiesRig):
    """The K controls on the skin are followed by S sliders wherever a pose is concerned."""

    title, noun = "A rig that drives shape keys", "controls"
    abilities = {"edit", "assign", "measure"}
    settings = {"domain", "hold_unmoved", "refine"}

    # Solving and building.

    @classmethod
    def task(cls, options: SolveOptions, count: int, direction: Direction) -> tasks.Task[Any]:
        if options.choices is None:
            return super().task(options, count, direction)
        solving: dict[str, Any] = {"device": options.device.lower(), "seed": options.seed}
        return tasks.fit_controls(
            direction,
            *options.choices,
            domain=options.domain.lower(),
            refine=options.refine,
            **solving,
        )

    @property
    def kind(self) -> str:  # type: ignore[override]
        return str(self._binder.kind if hasattr(self, "_binder") else self.stored.kind)

    def add_controls(
        self, context: Context, solution: Solution, draft: Draft, site: Site
    ) -> list[Object]:
        self._binder = BINDERS[solution.binder].suiting(site.meshes, site.notes)(self.owner)
        self._site, self._parts = site, site.parts(solution)
        self._pivots = solution.rest.positions[solution.fit.vertices]
        self._axes = self.choose_axes(solution, site)
        self._seats, self._remainders = [], []
        for column, pivot in enumerate(self._pivots):
            self._seats.append(self._add_seat(solution, column, pivot, draft))
            self._remainders.append(draft.add(add_hidden("MCH-Remainder", site.hidden)))
            self._remainders[-1].parent = self.owner
        if isinstance(solution.fit, ControlFit):
            self._read_keys(context, solution)
            middle = np.linalg.norm(self._pivots - np.median(self._pivots, axis=0), axis=1).argmin()
            self._seats.append(
                self._add_seat(solution, int(middle), self._board.frame[:3, 3], draft)
            )
        return self._remainders

    def choose_axes(self, _solution: Solution, _site: Site) -> Floats:
        """The controls' own axes (3, 3), in the rig's space."""
        return np.eye(3)

    def _add_seat(self, solution: Solution, column: int, place: Floats, draft: Draft) -> Object:
        under = self._site.under(solution, column)
        seat = add_seat(self._site.hidden, self.owner, _frame(self._axes, place), *under)
        return draft.add(seat)

    def _read_keys(self, context: Context, solution: Solution) -> None:
        """Every key moves the seats, also one that has a driver or is no example."""
        self._motions, is_moved = {}, np.zeros(len(solution.rest.positions), dtype=bool)
        with KeyReader(context, Character(self._site.meshes)) as reader:
            for name in reader.keys:
                offsets = np.nan_to_num(reader.offsets(name, 1.0), posinf=0.0, neginf=0.0)
                self._motions[name] = offsets[solution.fit.vertices]
                if name in solution.example_names:
                    travel = np.linalg.norm(offsets, axis=1)
                    is_moved |= travel > _MOVED * travel.max()
        self._board = Board.beside(solution.rest.positions[is_moved], solution.axes)

    def bind(self, context: Context, binding: Binding, skin: Skin) -> None:
        self._binder.bind(context, binding, skin)

    def finish(
        self, context: Context, solution: Solution, bound: list[Binding]
    ) -> tuple[list[Object], Floats, Pose]:
        mounts, count = self._mounts(solution), len(self._pivots)
        controls = self.make_controls(context, solution, mounts)
        for mount, remainder in zip(mounts, self._remainders, strict=False):
            remainder.name = suffixed(f"MCH-{mount.name}", " Remainder")
        for mount, seat in zip(mounts, self._seats, strict=False):
            seat.name = f"MCH-{mount.name}"
        bound[0].helpers.extend(self._seats + self._remainders)
        self.anchor, self.stored.wiring = self._remainders[0], self.holder_type
        self.stored.axes = self._axes.ravel()
        if isinstance(solution.fit, ControlFit):
            poses = self._wire_keys(context, solution, controls[:count], *controls[count:])
        else:
            for control, remainder in zip(controls, self._remainders, strict=True):
                drive_remainder(remainder, offset_of(control), self._axes, [], np.zeros(3), None)
            poses = self.poses(solution.rest, solution.offsets)
        return [control.id_data for control in controls[:count]], self._pivots, poses

    def _mounts(self, solution: Solution) -> list[Mount]:
        """The controls on the skin, and with keys then the board and its sliders."""
        fit, taken = solution.fit, self.taken_names(solution)
        if isinstance(fit, ControlFit):  # A control is named after a key of its own.
            is_own = fit.layout.owners[:, None] == np.arange(len(self._pivots))
            solution = replace(solution, offsets=solution.offsets * is_own[..., None])
        names = control_names(solution, self._parts, taken, "", (self.owner.name, " Control"))
        radii = handle_radii(self._pivots, solution.rest.diagonal)
        own = zip(
            names, self._pivots, radii, solution.sides, self._seats, solution.origins, strict=False
        )
        mounts = [Mount(name, _frame(self._axes, at), *others) for name, at, *others in own]
        if not isinstance(fit, ControlFit):
            return mounts

        def add(example: str, stem: str, side: int, frame: Floats, seat: Object | None) -> None:
            kept, used = solution.sliders.get(example), taken | {mount.name for mount in mounts}
            endings = (
                f"{'' if n == 1 else ' Slider' if n == 2 else n}{SIDE_SUFFIXES[side]}"
                for n in count(1)
            )
            name = next(name for ending in endings if (name := suffixed(stem, ending)) not in used)
            mounts.append(
                Mount(kept.name if kept else name, frame, 0.3 * self._board.row, side, seat, kept)
            )

        add(BOARD, "Face Board", 0, _frame(self._axes, self._board.frame[:3, 3]), self._seats[-1])
        # A slider moves along its own y, which a flipped pose keeps.
        left, up, _ = solution.axes
        along = np.column_stack([np.cross(left, up), left, up]) * self._scale
        stems = dict(
            zip(solution.example_names, stems_and_sides(solution.example_names), strict=True)
        )
        for row, example in enumerate(solution.slider_examples):
            add(example, *stems[example], _frame(along, self._board.place(row)), None)
        return mounts

    @property
    def _scale(self) -> float:
        """The length of a control's unit, in the rig's space."""
        return float(abs(np.linalg.det(self._axes)) ** (1 / 3))

    def taken_names(self, solution: Solution) -> set[str]:
        return set(bpy.data.objects.keys()) - {kept.name for kept in solution.survivors}

    def make_controls(
        self, context: Context, _solution: Solution, mounts: list[Mount]
    ) -> list[Control]:
        made: list[Object] = []
        for index, mount in enumerate(mounts):
            handle = (mount.kept and mount.kept.holder) or new_handle(mount.radius, mount.side)
            self._site.shown.objects.link(handle)
            handle.name, handle.parent = mount.name, mount.seat or made[len(self._pivots)]
            to_parent = np.linalg.inv(mounts[min(index, len(self._pivots))].frame)
            handle.matrix_parent_inverse = Matrix((to_parent @ mount.frame).tolist())
            handle.show_name = mount.seat is None
            made.append(handle)
        for board in made[len(self._pivots) :][:1]:
            board.empty_display_type = "CUBE"
        if any(mount.seat is None for mount in mounts):
            hide_relationship_lines(context)
        return made

    def _wire_keys(
        self,
        context: Context,
        solution: Solution,
        controls: list[Control],
        board: Control,
        *sliders: Control,
    ) -> Pose:
        """Add all drivers. Returns the poses (M, K + S) that play each example."""
        assert isinstance(solution.fit, ControlFit)
        layout, names, stored = solution.fit.layout, solution.example_names, self.stored
        every = Character(self._site.meshes).keys
        free = {
            name: {mesh: key for mesh, key in every[name].items() if not driver_of(key)}
            for name in names
            if name not in solution.driven
        }
        if FADE not in board:
            add_property(board, FADE, 1.0, (0.0, 1.0))
        properties, notes = add_sliders(context, board, free)
        self._site.notes.extend(notes)
        stored.board, track = board.id_data, self._board.track / self._scale
        by_example = dict(zip(solution.slider_examples, sliders, strict=True))
        for example, slider in by_example.items():
            _limit(slider, track)
            link = stored.sliders.add()
            link.name, link.object = example, slider.id_data
        offsets, slid = (
            list(map(offset_of, controls)),
            KeyRule(np.array([[0, 1 / track, 0]]), False),
        )
        locations = np.zeros((len(names), len(controls) + len(sliders), 3))

        def slider_of(key: ShapeKey) -> Any:
            return board.id_data, property_path(board, properties[key])

        for row, name in enumerate(names):
            if (owner := layout.owners[row]) >= 0:
                wire = layout.rules[row], offsets[owner], self._axes
                locations[row, owner] = np.linalg.solve(self._axes, layout.offsets[row])
            elif name in by_example:
                wire = slid, offset_of(by_example[name]), np.eye(3)
                locations[row, len(controls) + list(by_example).index(name), 1] = track
            for key in free.get(name, {}).values():
                drive_key(key, slider_of(key), *wire)
        owners, fade = (
            dict(zip(names, layout.owners, strict=True)),
            (board.id_data, property_path(board, FADE)),
        )
        for column, offset in enumerate(offsets):
            motions = []
            for name, by_mesh in every.items():
                key = next(iter(by_mesh.values()))
                slider = slider_of(key) if owners.get(name) == column else None
                value = key.id_data, key.path_from_id("value")
                motions.append(KeyMotion(value, slider, self._motions[name][column]))
            own = [motion for motion in motions if motion.slider]
            slide = drive_remainder(
                self._remainders[column], offset, self._axes, own, layout.front, fade
            )
            to_seat = np.linalg.inv(self._site.under(solution, column)[2][:3, :3])
            drive_seat(
                self._seats[column],
                motions,
                slide,
                layout.front,
                to_seat,
                _UNFELT * self._board.size,
            )
        return Pose.unturned(locations)

    # Reading.

    def can(self, ability: Any) -> bool:
        needless = "measure" if self.stored.board else "assign"
        return super().can(ability) and ability != needless

    @property
    def board(self) -> Control | None:
        return self.stored.board if exists(self.stored.board) else None

    @property
    def sliders(self) -> dict[str, Control | None]:
        return {
            link.name: link.object if exists(link.object) else None for link in self.stored.sliders
        }

    @property
    def posed_controls(self) -> list[Control | None]:
        return [*self.controls, *self.sliders.values()]

    @property
    def extras(self) -> dict[str, Control]:
        return {name: each for name, each in ({BOARD: self.board} | self.sliders).items() if each}

    @property
    def holders(self) -> list[Object]:
        others = [self.stored.board, *linked_objects(self.stored.sliders)]
        return (
            []
            if self.is_duplicate
            else list(dict.fromkeys([*super().holders, *filter(None, others)]))
        )

    @property
    def has_animation(self) -> bool:
        controls = [] if self.is_duplicate else [*self.controls, *self.extras.values()]
        return any(map(is_driven, filter(None, controls)))

    @property
    def driven_keys(self) -> list[ShapeKey]:
        return list(keys_on(self.board, self.character.key_blocks))

    @property
    def column_empties(self) -> list[Object]:
        return linked_objects(self.owner.opthandles.binding.helpers)[-len(self.stored.handles) :]

    def own_axes(self, _control: Control) -> Floats:
        return np.reshape(self.stored.axes, (3, 3))

    def offsets(self, _rest: RestShape, moves: Floats) -> Floats:
        return moves[:, :3, 3] @ np.reshape(self.stored.axes, (3, 3)).T

    def poses(self, _rest: RestShape, motion: Floats) -> Pose:
        to_own = np.linalg.inv(np.reshape(self.stored.axes, (3, 3)))
        return Pose.unturned(np.einsum("ij,fkj->fki", to_own, motion))

    def describe(self, context: Context) -> str:
        if not self.board:
            return super().describe(context)
        keys = sum(example.control != LEFT_ALONE for example in self.stored.examples)
        placed = f"{len(self.stored.handles)} controls and {len(self.sliders)} sliders"
        return f"{placed} that play {keys} shape keys"

    # Posing and removing.

    def set_pose(self, pose: Pose) -> None:
        super().set_pose(pose)
        if board := self.board:
            for name in keys_on(board, self.character.key_blocks).values():
                board[name] = board.id_properties_ui(name).as_dict()["default"]
            board.id_data.update_tag()

    def release(self, meshes: list[Object], kept: set[Object]) -> list[Object]:
        # A linked duplicate has the same keys, and must leave them to the rig that it borrows.
        others = {other.data for other in rigged_objects() if other not in meshes}
        own = Character([mesh for mesh in self.meshes if mesh.data not in others]).key_blocks
        unwire(self.board, own, others=not self.is_duplicate)
        for handle in kept:
            if OWN_OFFSET in handle:
                handle.driver_remove(property_path(handle, OWN_OFFSET))
                del handle[OWN_OFFSET]
        return super().release(meshes, kept)


def _frame(axes: Floats, place: Floats) -> Floats:
    return np.vstack([np.column_stack([axes, place]), [0, 0, 0, 1]])


def _limit(slider: Control, track: float) -> None:
    slider.lock_location = (True, False, True)
    limit = slider.constraints.get(SLIDER_LIMIT) or slider.constraints.new("LIMIT_LOCATION")
    limit.name, limit.owner_space, limit.max_y = SLIDER_LIMIT, "LOCAL", track
    limit.use_min_y = limit.use_max_y = limit.use_transform_limit = True
