"""The two live modes: from the handles' offsets to what the scene shows."""

from typing import Any

import numpy as np

from ...scene.posing.hand_over import shift_handles, suspend_shifts
from ...scene.posing.handles import HandleRig
from ...scene.posing.overlay import add_overlay, check_overlay, show_offsets
from ...scene.posing.sliders import Sliders
from ...scene.rigs.remove import has_animation
from ...solver.posing.poser import Poser
from ...solver.typedefs import Floats


class Mode:
    """A rig with weights (N, K), posed by named values: those of shape keys, or of modes."""

    def __init__(self, rig: HandleRig, weights: Floats, names: list[str]) -> None:
        self.rig, self.weights, self.names = rig, weights, names
        self.values = np.zeros(len(names))
        self.offsets = np.zeros((len(rig.handles), 3))

    def begin(self, _settings: Any) -> None:
        """Make the scene ready for the first pose."""
        add_overlay(self.rig.meshes)

    def check_intact(self) -> None:
        self.rig.check_intact()
        check_overlay(self.rig.meshes)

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

    def __init__(self, rig: HandleRig, weights: Floats, sliders: Sliders) -> None:
        super().__init__(rig, weights, sliders.names)
        self.sliders = sliders
        self.shifts = np.zeros_like(self.offsets)  # from the handles' offsets to the remainder

    def begin(self, settings: Any) -> None:
        super().begin(settings)
        handles = self.rig.handles
        self.sliders.mark()
        suspend_shifts(handles)
        if not has_animation(self.rig.owner):
            # Handles take over the pose that the keys hold, or the first solve would erase it.
            reached = self.sliders.solver.reached(self.sliders.read())
            moved = np.array([any(handle.location) for handle in handles])
            shift_handles(handles, reached * (moved | settings.hold | ~moved.any())[:, None])

    def check_intact(self) -> None:
        super().check_intact()
        self.sliders.check_intact()

    def solve(self, offsets: Floats, settings: Any) -> None:
        solver, held = self.sliders.solver, offsets.any(axis=1) | settings.hold
        self.offsets, self.values = offsets, solver.solve(offsets, settings.sparsity, held)
        self.shifts = -solver.reached(self.values) * held[:, None] if settings.exact else -offsets

    def show(self) -> None:
        self.sliders.write(self.values)
        show_offsets(self.rig, self.weights @ self.shifts.astype(np.float32))

    def hand_over(self) -> bool:
        if has_animation(self.rig.owner):
            return False
        shift_handles(self.rig.handles, self.shifts)
        return True


class BlendExamples(Mode):
    """Handles pick a few rotation-aware modes, which replace the rig's own deformation."""

    def __init__(self, rig: HandleRig, weights: Floats, names: list[str], poser: Poser) -> None:
        super().__init__(rig, weights, names)
        self.poser = poser

    def solve(self, offsets: Floats, settings: Any) -> None:
        self.offsets, self.values = offsets, self.poser.solve(offsets, settings.sparsity)

    def moves(self) -> Floats:
        """The pose, as the vertices' displacements (N, 3)."""
        return self.poser.shape(self.values, self.offsets, self.weights) - self.poser.model.rest

    def show(self) -> None:
        show_offsets(self.rig, self.moves() - self.weights @ self.offsets.astype(np.float32))
