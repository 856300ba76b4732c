"""What a layout of controls is. NumPy alone, so that Blender can read it without loading SciPy."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..notes import Note
from ..results import HandleFit
from ..typedefs import Floats, Indices

SliderReason: TypeAlias = Literal[
    "chosen",  # The rigger asked for a slider.
    "no_motion",  # It equals the rest shape.
    "hidden",  # What it moves is out of sight, as a tongue is.
    "too_small",  # It moves the skin too little to drag, or only a speck such as a pupil.
    "repeats_others",  # Other keys make nearly the same shape.
    "both_sides",  # It moves both sides alike, and the centre line hardly at all.
    "forbidden",  # What it moves may have no control.
    "no_direction",  # It moves the skin every way at once, or most of the mesh.
    "crowded",  # Wherever it moves the skin, other keys have the room and the direction.
]


@dataclass(frozen=True)
class KeyRule:
    """A key's value from its control's offset x: `clamp(min(a, b, c, ...))` of `rows @ x`.

    The rule of a key that plays over more than half a turn is `clamp(min(max(a, b), c, ...))`.
    """

    rows: Floats  # (1 to 7, 3)
    is_wide: bool

    def products(self, offsets: Floats) -> Floats:
        """Return each row's product (..., R) with offsets (..., 3); infinite if `max` drops it."""
        products = offsets @ self.rows.T
        if self.is_wide:
            np.put_along_axis(products, products[..., :2].argmin(-1)[..., None], np.inf, axis=-1)
        return products

    def value(self, offsets: Floats, pushed: Floats | float = 0.0) -> Floats:
        """Return the key's value (...) at offsets (..., 3), with what other controls add (...)."""
        return (self.products(offsets).min(axis=-1) + pushed).clip(0, 1)

    def expression(self, axes: ArrayLike | None = None) -> str:
        """Return the rule as a simple driver expression in x, y and z, of at most 225 characters.

        The control's offset is `axes @ (x, y, z)`, for axes (3, 3) such as a bone's.
        """
        rows = self.rows if axes is None else self.rows @ np.asarray(axes)
        gain = np.abs(rows).max()  # A common factor keeps the coefficients short in any unit.
        terms = ["{:.4f}*x{:+.4f}*y{:+.4f}*z".format(*row) for row in rows / gain]
        if self.is_wide:
            terms[:2] = [f"max({terms[0]},{terms[1]})"]
        return f"clamp({gain:.5g}*{'min' if len(terms) > 1 else ''}({','.join(terms)}))"


@dataclass(frozen=True)
class NamedControl:
    """One of the controls that every face gets. Its keys lie along the face's own axes."""

    name: str  # such as "lip_corner.L"
    drags: dict[int, Floats]  # (3,) that plays each of its keys
    pushes: dict[int, Floats]  # (3,) a row: its product with a drag adds to another control's key
    ends: Floats  # (E, 3) the furthest drags that do anything
    lift: Floats  # (3,) from its vertex to where it rests


@dataclass(frozen=True)
class ControlLayout:
    """C controls on the skin for M keys, in the caller's coordinates."""

    vertices: Indices  # (C,) the pinned ones first
    sides: Indices  # (C,) 1 left, -1 right, 0 on the centre line or without symmetry
    partners: Indices  # (C,) the mirror control, or the control itself
    owners: Indices  # (M,) each key's control, or -1 for a slider
    offsets: Floats  # (M, 3) the drag at which the key is 1; zeros for a slider
    rules: dict[int, KeyRule]  # for each key on a control
    front: Floats  # (3,) the unit direction in which the face looks
    slider_reasons: dict[int, SliderReason]
    notes: list[Note]
    named: dict[int, NamedControl] = field(default_factory=dict)  # by control

    def values(self, control_offsets: ArrayLike) -> Floats:
        """Return the keys' values (M,) for the controls' offsets (C, 3). A slider's is 0."""
        moved = np.asarray(control_offsets, dtype=np.float64)
        if moved.shape != (len(self.vertices), 3):
            raise InputError(
                f"Control offsets must have the shape ({len(self.vertices)}, 3), not {moved.shape}"
            )
        values = np.zeros(len(self.owners))
        for key, rule in self.rules.items():
            pushes = (n.pushes[key] @ moved[c] for c, n in self.named.items() if key in n.pushes)
            values[key] = rule.value(moved[self.owners[key]], sum(pushes))
        return values


@dataclass(frozen=True, kw_only=True)
class ControlFit(HandleFit):
    """A handle at each control of a layout, whose weights add what the keys cannot give."""

    layout: ControlLayout
