"""The two live modes: from the handles' offsets to what the scene shows."""

from typing import Any

import numpy as np
from bpy.types import Context

from ...scene.posing.hand_over import place_handles, suspend_deltas
from ...scene.posing.handles import HandleRig
from ...scene.posing.modifier import add_live_modifier, check_live_modifier, show_offsets
from ...scene.posing.sliders import Sliders
from ...scene.rigs.remove import has_animation
from ...solver.blas import product
from ...solver.posing.poser import Poser
from ...solver.typedefs import Floats


class Mode:
    """A rig posed by named values: those of shape keys, or of modes."""

    def __init__(self, rig: HandleRig, names: list[str]) -> None:
        self.rig, self.names = rig, names
        self.values = np.zeros(len(names))
        self.offsets = np.zeros((len(rig.vertices), 3))

    def begin(self, _context: Context) -> None:
        """Make the scene ready for the first pose."""
        add_live_modifier(self.rig.meshes)

    def check_intact(self) -> None:
        self.rig.check_intact()
        check_live_modifier(self.rig.meshes)

    def solve(self, offsets: Floats, settings: Any) -> None:
        """Find the pose for the handles' offsets (K, 3), without touching the scene."""
        raise NotImplementedError

    def show(self) -> None:
        raise NotImplementedError

    def hand_over(self) -> bool:
        """Before posing stops. Whether the shape keys now hold the pose in the handles' place."""
        return False

    def active(self) -> list[tuple[str, float]]:
        """The names and values that are not zero, largest first."""
        order = np.argsort(-np.abs(self.values))
        return [(self.names[i], self.values[i]) for i in order if abs(self.values[i]) >= 0.005]


class DriveKeys(Mode):
    """Handles set shape key values, and the rig adds only the remainder."""

    def __init__(self, rig: HandleRig, sliders: Sliders) -> None:
        super().__init__(rig, sliders.names)
        self.sliders = sliders
        self.shifts = np.zeros_like(self.offsets)  # from the handles' offsets to the remainder

    def begin(self, context: Context) -> None:
        super().begin(context)
        self.sliders.mark()
        suspend_deltas(self.rig)
        reached = self.sliders.reached(self.sliders.read())
        if reached.any() and not has_animation(self.rig.owner):
            # Handles take over the pose that the keys hold, or the first solve would erase it.
            offsets = self.rig.offsets(context.evaluated_depsgraph_get())
            moved = self.rig.moved(offsets)
            moved |= context.window_manager.opthandles_posing.hold or not moved.any()
            place_handles(self.rig, offsets + reached * moved[:, None])

    def check_intact(self) -> None:
        super().check_intact()
        self.sliders.check_intact()

    def solve(self, offsets: Floats, settings: Any) -> None:
        solver, held = self.sliders.solver, self.rig.moved(offsets) | settings.hold
        self.offsets, self.values = offsets, solver.solve(offsets, settings.sparsity, held)
        reached = self.sliders.reached(self.values)
        self.shifts = -reached * held[:, None] if settings.exact else -offsets

    def show(self) -> None:
        self.sliders.write(self.values)
        show_offsets(self.rig, product(self.rig.weights, self.shifts.astype(np.float32)))

    def hand_over(self) -> bool:
        if has_animation(self.rig.owner):
            return False
        place_handles(self.rig, self.offsets + self.shifts)
        return True


class BlendExamples(Mode):
    """Handles pick a few rotation-aware modes, which replace the rig's own deformation."""

    def __init__(self, rig: HandleRig, names: list[str], poser: Poser) -> None:
        super().__init__(rig, names)
        self.poser = poser

    def solve(self, offsets: Floats, settings: Any) -> None:
        held = self.rig.moved(offsets) | settings.hold
        self.offsets, self.values = offsets, self.poser.solve(offsets, settings.sparsity, held)

    def moves(self) -> Floats:
        """The pose, as the vertices' displacements (N, 3)."""
        return self.poser.shape(self.values, self.offsets, self.rig.weights) - self.poser.model.rest

    def show(self) -> None:
        by_rig = product(self.rig.weights, self.offsets.astype(np.float32))
        show_offsets(self.rig, self.moves() - by_rig)
