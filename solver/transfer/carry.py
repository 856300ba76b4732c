"""The Transfer button's solve: as worn or by markers, whichever suits the target."""

from ..errors import InputError
from ..examples import Examples
from ..typedefs import Floats, Indices, Progress
from .outfit import Outfit
from .result import Carried, Matching, is_within_reach
from .shapes import transfer_shapes
from .worn import dress


def carry(
    rest: Floats,
    faces: Indices,
    examples: Examples,
    matching: Matching,
    method: str,
    by_state: list[Indices],
    progress: Progress,
) -> Carried:
    """`method` is AUTO, MARKERS or WORN; `by_state` holds the confirmed and proposed markers."""
    if method == "WORN" or (method == "AUTO" and is_within_reach(rest, matching.rest)):
        outfit = Outfit(rest, faces, examples, matching.rest, matching.faces)
        if method == "WORN" or outfit.is_worn(*by_state):
            return Carried(dress(outfit, examples, progress), outfit.gaps[outfit.cloth.site_of])
    if len(matching.markers) == 0:
        raise InputError("The target is not matched as worn: press Find Key Points first")
    arrays = rest, faces, examples, *matching.arrays
    return Carried(transfer_shapes(*arrays, numbers=matching.numbers, progress=progress))
