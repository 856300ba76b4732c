"""Minimising an elastic energy by L-BFGS, with a line search that never flips an element."""

from collections.abc import Callable
from typing import Any, Protocol

from ..typedefs import Floats

# Set by hand, between the benchmarks' errors and times.
TOLERANCE = 2e-4  # The last step's root-mean-square length, of the diagonal.
_STEPS_A_HESSIAN = 12
_SHORTEST_STEP = 1e-9


class Model(Protocol):
    """An energy of a vector of unknowns, whose zero is the rest pose."""

    node_count: int
    rest_jacobians: Any

    def jacobians(self, motion: Floats) -> Any:
        """Return what the motion adds to the elements' maps."""

    def sizes(self, jacobians: Any) -> Floats:
        """Return each element's size over its rest size."""

    def energy(self, motion: Floats, jacobians: Any, targets: Floats) -> tuple[float, Floats]:
        """Return the energy and its gradient."""

    def inverse_hessian(self, jacobians: Any | None) -> Callable[[Floats], Floats]:
        """Return a function that applies an approximate inverse Hessian: at rest for None."""


def descend(model: Model, targets: Floats, guess: Floats, most_steps: int) -> tuple[Floats, bool]:
    """Return the motion of least energy with the pins at `targets`, and whether it has settled."""
    # A guess is drawn back towards the rest pose until it crushes nothing.
    change = model.jacobians(guess)
    for share in (1, 0.9, 0.75, 0.5, 0.25, 0):
        motion, jacobians = share * guess, model.rest_jacobians + share * change
        if model.sizes(jacobians).min() > 0.1:
            break
    energy, gradient = model.energy(motion, jacobians, targets)
    history: list[tuple[Floats, Floats]] = []
    inverse = model.inverse_hessian(None)
    for _ in range(most_steps):
        step = -_two_loops(inverse, history, gradient)
        change, length = model.jacobians(step), 1.0
        while True:
            moved = jacobians + length * change
            if (model.sizes(moved) > 0).all():
                lower, new_gradient = model.energy(motion + length * step, moved, targets)
                if lower <= energy + 1e-4 * length * (gradient @ step) + 1e-14:
                    break
            length *= 0.6
            if length < _SHORTEST_STEP:
                return motion, False
        motion, jacobians = motion + length * step, moved
        if length == 1 and step @ step < TOLERANCE**2 * model.node_count:
            return motion, True
        history.append((length * step, new_gradient - gradient))
        if length < 0.3 or len(history) >= _STEPS_A_HESSIAN or step @ history[-1][1] <= 0:
            inverse, history = model.inverse_hessian(jacobians), []
        energy, gradient = lower, new_gradient
    return motion, False


def _two_loops(
    inverse: Callable[[Floats], Floats], history: list[tuple[Floats, Floats]], gradient: Floats
) -> Floats:
    """Apply the inverse Hessian to the gradient, corrected by past steps and their changes."""
    shares = []
    for step, change in reversed(history):
        shares.append(step @ gradient / (step @ change))
        gradient = gradient - shares[-1] * change
    result = inverse(gradient)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        result += (share - change @ result / (step @ change)) * step
    return result
