"""The Transfer button's solve: as worn, from face to face or by markers, whichever suits."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..examples import Examples
from ..face.between import face_to_face
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Progress
from .flaws import find_flaws, find_misses
from .outfit import Outfit
from .result import ENOUGH_SURE, OUT_OF_REACH, Carried, FaceSearch, Matching, is_within_reach
from .shapes import check_room, shapes_by_markers
from .worn import dress


def carry(
    rest: Floats,
    faces: Indices,
    examples: Examples,
    matching: Matching,
    method: str,
    by_state: list[Indices],
    search: FaceSearch | None,
    progress: Progress,
) -> Carried:
    """Transfer the examples to the target, and find the flawed shapes.

    `method` is AUTO, MARKERS or WORN; `by_state` holds the confirmed and proposed markers. With a
    `search`, keys that move only a face need no markers, if the target has a face too.
    """
    target, (confirmed, proposed) = (matching.rest, matching.faces), by_state
    if method == "WORN" or (method == "AUTO" and is_within_reach(rest, matching.rest)):
        outfit = Outfit(rest, faces, examples, *target)
        if method == "WORN" or outfit.is_worn(confirmed, proposed):
            shapes, sunk = dress(outfit, examples, progress)
            flaws = find_flaws(faces, examples, *target, shapes) | {"sink": sunk}
            peaks = np.array([lengths(pose - rest).max() for pose in examples.positions()])
            gaps = outfit.gaps[outfit.cloth.site_of]
            near = gaps <= max(OUT_OF_REACH, gaps.min())  # What lies far off is skipped anyway.
            misses = find_misses(matching.rest[near], (shape[near] for shape in shapes), peaks)
            misses["empty"] = []  # Clothes rightly miss the keys that move other parts of the body.
            return Carried(shapes, flaws, misses, gaps)

    def by_markers(some: Examples) -> tuple[Floats, Floats]:
        guessed = len(proposed) > 0 and len(confirmed) < ENOUGH_SURE
        arrays = rest, faces, some, *matching.arrays
        return shapes_by_markers(*arrays, True, matching.numbers, guessed, progress)

    def checked(shapes: Floats, peaks: Floats) -> Carried:
        flaws = find_flaws(faces, examples, *target, shapes)
        return Carried(shapes, flaws, find_misses(matching.rest, shapes, peaks))

    check_room(len(matching.rest), len(examples))
    found = search and face_to_face((rest, faces), examples, target, search, progress)
    if not found:
        if search and len(matching.markers) == 0:
            raise InputError(
                "No face was found on one of the two, or no key moves a face alone, and the target "
                "is not matched as worn: press Find Key Points first"
            )
        if len(matching.markers) == 0:
            raise InputError("The target is not matched as worn: press Find Key Points first")
        return checked(*by_markers(examples))
    facial, others = np.flatnonzero(found.is_facial), np.flatnonzero(~found.is_facial)
    shapes, peaks = np.tile(matching.rest, (len(examples), 1, 1)), np.zeros(len(examples))
    shapes[facial[:, None], found.keys.vertices] += found.keys.offsets
    peaks[facial] = found.peaks
    if len(others) and len(matching.markers):
        poses = [examples.position(index) for index in others]
        shapes[others], peaks[others] = by_markers(Examples(rest, poses))
        others = others[:0]
    ways = {"by_face": facial.tolist(), "unmatched": others.tolist(), "notes": found.keys.notes}
    return replace(checked(shapes, peaks), **ways)
