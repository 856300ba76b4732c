"""The smooth step by which an effect fades over a mesh. NumPy alone."""

import numpy as np

from ..typedefs import Floats


def ramp(values: Floats, zero: float | Floats, one: float | Floats) -> Floats:
    """Map values to a smooth step from 0 at `zero` to 1 at `one`, which may be the smaller."""
    share = np.clip((values - zero) / (one - zero), 0, 1)
    return share * share * (3 - 2 * share)
