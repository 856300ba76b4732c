"""An export from start to end: sample the clips into plain data, write that, and check the file."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from bpy.types import Context

from ...solver.errors import InputError
from ...solver.export.animation import Animation, Span
from ...solver.export.skeleton import farthest
from ...solver.mesh.vectors import longest
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..core.naming import counted, listed
from ..core.paths import replacing
from ..core.state import overridden
from .binding import Model, bind
from .clips import Clip
from .comparison import Comparison, telling_rows
from .converting import Conversion
from .differences import difference_notes, influence_notes
from .engines import Engine
from .movers import Movers
from .playing import Player
from .sampling import Samples, Timeline
from .stacks import Stack
from .stand_ins import StandIn, stand_in
from .writing import is_fbx, mesh_names, read_back, write_model

_STILL = 1e-5  # of the diagonal
Stage = Generator[tuple[float, str], None, Any]  # It yields the progress and what it is doing.


@dataclass(frozen=True)
class Order:
    """A description of one export: the character's clips, the engine and the file."""

    movers: Movers
    clips: list[Clip]  # all that the character has
    skipped: set[str]  # the names of those that are not to be written
    engine: Engine
    path: Path
    has_learned: bool = False  # whether learned keys stand in for what engines lack


def export(context: Context, order: Order, changes: AbstractContextManager[Any]) -> Stage:
    """Write the file, and return a summary and notes. This needs Object Mode.

    The scene is sampled within `changes`, and the file is compared with the scene without them.
    Closing the generator leaves the scene and any old file as they were.
    """
    engine = order.engine if is_fbx(order.path) else replace(order.engine, unit=1.0, is_z_up=False)
    timeline = Timeline([clip for clip in order.clips if clip.name not in order.skipped])
    player = Player(context, order.movers, order.clips)
    on_poses = [] if any(clip.keeps_pose for clip in timeline.clips) else player.pose_notes()
    with replacing(order.path) as draft, ExitStack() as cleanup:
        cleanup.enter_context(player)
        yield 0.0, "Reading the meshes"
        with changes:
            model, notes = yield from _sample(player, timeline, engine, cleanup)
        names, activity = mesh_names(model, order.path), _activity(model)
        spans = [
            Span(clip.name, rows, clip.times(context.scene), is_layer=bool(clip.keys))
            for clip, rows in timeline.runs
            if clip
        ]
        still = [s.name for s in spans if activity[s.rows].max() <= _STILL * model.size]
        unneeded = {clip.name for clip in timeline.clips if clip.is_optional} & {*still}
        animation = _animation(model, names, [s for s in spans if s.name not in unneeded])
        steps = write_model(context, model, animation, engine, draft, notes)
        yield from _paced(
            steps, sum(1 + len(m.names) for m in model.meshes) + len(spans), 0.6, 0.8, "Writing"
        )
        yield 0.8, "Checking the file"
        comparison = Comparison(model, read_back(draft), names)
        yield 0.8, "Checking the file"
        rows = telling_rows(model, spans, activity)
        steps = comparison.run(player, timeline, spans, rows)
        yield from _paced(steps, len(names) + rows.sum(), 0.8, 1, "Checking the file")
        notes += difference_notes(comparison.differences, order.has_learned)
        notes += [] if engine.influences else influence_notes(comparison.differences)
    if idle := [name for name in still if name not in unneeded]:
        note = f"These clips move nothing: {listed(idle)}. Untick them to leave them out"
        notes.append(Note("export_differs", note))
    notes += on_poses
    moving = len(spans) - len(still)
    what = f"{len(names)} mesh{'es' * (len(names) > 1)} and "
    what += counted(moving, "moving clip" if idle else "clip") if moving else "no animation"
    check = f"at most {comparison.largest:.3%} of the diagonal"
    return f'Wrote {what} to "{order.path}". Read back, it differs from the scene by {check}', notes


def _sample(player: Player, timeline: Timeline, engine: Engine, cleanup: ExitStack) -> Stage:
    """Play the clips, and return the character as a model with notes on what was converted."""
    context, character = player.context, player.movers.character
    stacks, stand_ins = list(map(Stack.of, character.meshes)), list[StandIn]()
    armatures = list(
        dict.fromkeys([*filter(None, (s.armature for s in stacks)), *character.armatures])
    )
    with ExitStack() as at_rest:
        for block in player.movers.blocks:
            if hasattr(block, "pose_position"):
                at_rest.enter_context(overridden(block, pose_position="REST"))
        next(at_rest.enter_context(closing(player.frames(None))))
        for stack in stacks:
            animated = player.paths.get(stack.mesh.data.shape_keys, set())
            stand_ins.append(stand_in(context, stack, animated, cleanup))
            yield 0.1 * len(stand_ins) / len(stacks), "Reading the meshes"
        if not (stand_ins := [each for each in stand_ins if len(each.points)]):
            raise InputError(f"'{character.name}' has no vertices")
        samples = Samples(stand_ins, armatures, len(timeline))
    yield from _paced(samples.read(player, timeline), len(timeline), 0.1, 0.4, "Playing the clips")
    model = bind(stand_ins, samples, engine.to_file(context.scene), engine)
    yield 0.4, "Converting"
    conversion = Conversion(model, samples)
    yield from _paced(
        conversion.run(player, timeline), conversion.rows.sum(), 0.4, 0.6, "Converting"
    )
    reasons = (reason for each in stand_ins for reason in each.left_out)
    left_out = [Note("export_differs", f"A modifier is left out: {reason}") for reason in reasons]
    return model, left_out + conversion.notes


def _paced(steps: Iterator[None], count: int, start: float, end: float, doing: str) -> Stage:
    """Run about `count` steps, and yield the progress between two fractions."""
    with closing(steps):  # type: ignore[type-var]
        for done, _ in enumerate(steps, 1):
            yield start + (end - start) * min(done / count, 1), doing


def _activity(model: Model) -> Floats:
    """Return for each row a bound (F,) on how far any vertex is from its place when no clip
    plays."""
    activity = np.zeros(len(model.meshes[0].values))
    for mesh in model.meshes:
        peaks = np.array(list(map(longest, mesh.skin.targets)))
        activity += np.einsum("fk,k->f", np.abs(mesh.values - mesh.values[0]), peaks)
        for joint in mesh.skin.used_joints() if model.nodes else ():
            moves, points = model.nodes[joint].joint.moves, mesh.skin.points
            np.maximum(activity, farthest(moves - moves[0], points), out=activity)
    return activity


def _animation(model: Model, names: list[str], spans: list[Span]) -> Animation:
    """Return the model's channels as the file's animation. `names` are the meshes' in the file."""
    meshes = dict(zip(names, model.meshes, strict=True))
    return Animation(
        bones={node.joint.name: node.channels for node in model.nodes},
        weights={name: mesh.values for name, mesh in meshes.items()},
        target_names={name: mesh.names for name, mesh in meshes.items()},
        spans=spans,
        size=model.size,
    )
