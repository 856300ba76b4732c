"""Turning what bones and keys miss of a mesh's motion into morph targets."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ...solver.export.morphs import MorphBasis
from ...solver.export.skin import before_skinning, moved
from ...solver.mesh.vectors import longest
from ...solver.notes import Note
from ...solver.typedefs import Floats, Mask
from ..core.naming import counted, free_name, listed
from .binding import TOLERANCE, BoundMesh, Model
from .playing import Player
from .sampling import Samples, Timeline
from .stand_ins import shown_points


class Conversion:
    """A maker of morph targets for all motion that a model's bones and keys miss.

    `rows` (F,) tells at which rows they may miss any.
    """

    def __init__(self, model: Model, samples: Samples) -> None:
        self._model, self.notes = model, list[Note]()
        self._causes = [_causes(model, mesh, samples) for mesh in model.meshes]
        never = np.zeros(len(model.meshes[0].values), bool)
        self._needs = np.array([np.any([never, *own.values()], axis=0) for own in self._causes])
        self.rows: Mask = self._needs.any(axis=0)

    def run(self, player: Player, timeline: Timeline) -> Iterator[None]:
        """Play `rows`, and yield after each. Then add the morph targets to the model's meshes."""
        model, tolerance = self._model, TOLERANCE * self._model.size
        bases = [MorphBasis(len(mesh.skin.points), tolerance) for mesh in model.meshes]
        with ExitStack() as restore:
            for mesh in model.meshes if self.rows.any() else ():
                restore.enter_context(mesh.stand_in.stack.plainly_skinned())
            for row in restore.enter_context(closing(timeline.play(player, self.rows))):
                moves = model.moves(row)
                for at in np.flatnonzero(self._needs[:, row]):
                    mesh = model.meshes[at]
                    shown = shown_points(player.context, mesh.stand_in.stack.mesh, model.to_file)
                    # Where the vertices change in number, the file's check has the last word.
                    if shown.shape == mesh.skin.points.shape and np.isfinite(shown).all():
                        _take_in(mesh, bases[at], row, moves, shown)
                yield
        for mesh, basis, causes in zip(model.meshes, bases, self._causes, strict=True):
            targets, values = basis.result(len(mesh.values))
            if len(targets):
                _add_targets(mesh, targets, values)
                miss = mesh.conversion_miss.max() / model.size
                note = (
                    f"'{mesh.stand_in.name}' has {counted(len(targets), 'morph target')} for "
                    f"{listed(list(causes))}, which miss at most {miss:.2%} of the diagonal"
                )
                self.notes.append(Note("export_converted", note, "INFO"))


def _causes(model: Model, mesh: BoundMesh, samples: Samples) -> dict[str, Mask]:
    """Return what may bend a mesh beyond its bones and keys, with the rows (F,) at which it may."""
    stack, least = mesh.stand_in.stack, TOLERANCE * model.size
    causes = dict.fromkeys(stack.converted, np.ones(len(mesh.values), bool))
    causes["motion that no bone can hold"] = mesh.bones_miss > 2 * least
    scale = np.abs(mesh.to_file[:3, :3]).max()
    for rig, bends in samples.bends.items():
        if stack.ours and stack.mesh in rig.meshes:
            handles = "tweak handles" if rig.has_bones else "handles"
            name = "Beyond the Keys" if rig.driven_keys else handles
            causes[name] = (bends * scale > least / 2) | causes.get(name, False)
    return {name: rows for name, rows in causes.items() if rows.any()}


def _take_in(mesh: BoundMesh, basis: MorphBasis, row: int, moves: Floats, shown: Floats) -> None:
    """Add to `basis` what the mesh misses of the scene's vertices `shown` (N, 3) at one row."""
    matrices, morphed = mesh.skin.matrices(moves), mesh.skin.morphed(mesh.values[row])
    played = basis.add(row, before_skinning(matrices, shown - moved(matrices, morphed)))
    mesh.conversion_miss[row] = longest(shown - moved(matrices, morphed + played))


def _add_targets(mesh: BoundMesh, targets: Floats, values: Floats) -> None:
    mesh.skin = replace(mesh.skin, targets=np.concatenate([mesh.skin.targets, targets]))
    mesh.values = np.hstack([mesh.values, values])
    for number in range(1, len(targets) + 1):
        mesh.names.append(free_name(f"baked_{number:02}", mesh.names))
