"""A transfer's check of its own result, before anything is written."""

from ...scene.core.naming import listed
from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.transfer.result import Carried

_MOST_EMPTY = 0.5  # of the shapes that should move. A head without a tongue rightly loses a few.


def check_arrival(found: Carried, names: list[str]) -> list[Note]:
    """Refuse shapes that are far too large or mostly empty, and name a few that are missing."""

    def named(indices: list[int]) -> str:
        return listed([names[index] for index in indices], most=12)

    empty, large, notes = found.misses["empty"], found.misses["too large"], []
    if large:
        raise InputError(
            f"Nothing was changed, as these shapes would move the target too far: {named(large)}. "
            "Confirm markers where they move, or leave them out under Keys"
        )
    if len(empty) > _MOST_EMPTY * (len(names) - len(found.misses["still"])):
        raise InputError(
            "Nothing was changed, as what these shapes move was not found on the target: "
            f"{named(empty)}. Confirm markers where they move, or leave them out under Keys"
        )
    if empty:
        note = (
            f"These shapes are empty, as the target lacks what they move: {named(empty)}. If that "
            "is another object, tick Whole Characters"
        )
        notes.append(Note("doubtful_keys", note))
    if found.unmatched:
        note = (
            f"Left out the keys that move more than the face: {named(found.unmatched)}. For those, "
            "press Find Key Points and transfer again with On Clash at Keep"
        )
        notes.append(Note("keys_skipped", note))
    return notes
