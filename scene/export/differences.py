"""Telling the user where a file differs from the scene, and the likely cause."""

from dataclasses import dataclass

import numpy as np

from ...solver.notes import Note
from ..core.naming import listed
from .binding import BoundMesh

USUAL_INFLUENCES = 4
_WARNING_SHARE = 0.005  # of the diagonal
_MOST_WARNINGS = 4


@dataclass
class Difference:
    """How far a mesh in the file is from the scene's at most, as a share of the diagonal."""

    mesh: BoundMesh
    share: float = 0.0  # infinite if the file lacks the mesh
    clip: str = ""  # in which they differ most
    is_matched: bool = True  # whether the two have as many vertices where they differ most
    with_four: float = 0.0  # the share for a player that reads only four bones for a vertex


def difference_notes(differences: list[Difference], has_learned: bool) -> list[Note]:
    """Return a warning for each of the meshes that differ most, if they do so visibly."""
    visible = sorted((d for d in differences if d.share > _WARNING_SHARE), key=lambda d: -d.share)
    notes = [_warning(each, has_learned) for each in visible[:_MOST_WARNINGS]]
    if others := [each.mesh.stand_in.name for each in visible[_MOST_WARNINGS:]]:
        notes.append(Note("export_differs", f"These meshes differ too: {listed(others)}"))
    return notes


def influence_notes(differences: list[Difference]) -> list[Note]:
    """Return a note on what a player loses that reads only the usual number of influences."""
    most = max(each.mesh.skin.influences for each in differences)
    share = max(each.with_four for each in differences)
    note = (
        f"A vertex has {most} bones. A player that reads only four differs by up to {share:.2%} in "
        "these clips: choose its engine, or use Weights > Limit Total"
    )
    if most <= USUAL_INFLUENCES:
        return []
    return [Note("export_differs", note, "WARNING" if share > _WARNING_SHARE else "INFO")]


def _warning(difference: Difference, has_learned: bool) -> Note:
    name, cause = difference.mesh.stand_in.name, _cause(difference, has_learned)
    if difference.share == np.inf:
        return Note(
            "export_differs",
            f"'{name}' is missing from the file, or has no shape there: check that it has faces",
        )
    where = f"in '{difference.clip}'" if difference.clip else "when no clip plays"
    note = f"'{name}' differs by {difference.share:.1%} of the diagonal {where}: {cause}"
    return Note("export_differs", note)


def _cause(difference: Difference, has_learned: bool) -> str:
    """Return the likeliest reason for a mesh to differ, with its remedy."""
    mesh = difference.mesh
    stack = mesh.stand_in.stack
    if mesh.stand_in.left_out:
        return mesh.stand_in.left_out[0]
    if not difference.is_matched:
        return "a modifier gives it other vertices there, and a file has only one mesh"
    if stack.learnable and has_learned:
        return f"the learned keys miss that much of {listed(stack.learnable)}"
    if stack.learnable:
        return f"engines lack {listed(stack.learnable)}. Learn Correctives turns that into keys"
    if mesh.lost_influences:
        return f"the engine takes {mesh.skin.influences} bones for a vertex, and it has more"
    if later := listed(stack.applied_after_skin):
        return f"a file can only have {later} before the Armature modifier. Move it up there"
    if stack.converted:
        return f"morph targets cannot hold all of {listed(stack.converted)}"
    if applied := listed([each.name for each in stack.applied]):
        return f"{applied} is applied once, and to each key alone"
    return "something moves it that is neither a bone nor a shape key"
