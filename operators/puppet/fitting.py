"""What the puppet's operators share: their arguments, and the commit."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import Context

from ...scene.character.meshes import Character
from ...scene.core.arrays import relative_matrices
from ...scene.core.state import evaluable, object_mode
from ...scene.examples.plan import Plan
from ...scene.examples.playback import sampled
from ...scene.examples.reading import RestShape
from ...scene.examples.stream import open_source
from ...scene.properties.settings import OptHandlesPuppetSettings, as_arguments
from ...scene.rig.deformers.puppet import PuppetNodes, check_meshes, packed
from ...scene.rig.edits.needs import Repair
from ...scene.rig.generate import generate
from ...scene.rig.poses import Pose
from ...scene.rig.recipe import Design, Handle, Recipe
from ...scene.rig.rig import Rig
from ...scene.solving.kept import kept_handles
from ...scene.solving.options import SolveOptions
from ...scene.solving.problem import continuing
from ...scene.solving.request import Request, make_request
from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.puppet.operator import Puppet
from ...solver.puppet.settings import PuppetSettings
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Stage

_FIT_OPTIONS = ("reach", "firmness", "samples", "basis", "modes", "energy", "seed")
_MOST_FRAMES = 500


class FitArguments:
    """A mix-in for operators that fit a puppet."""

    __annotations__ = as_arguments(OptHandlesPuppetSettings, *_FIT_OPTIONS)


def fit_arguments(operator: Any, remembered: dict[str, Any]) -> dict[str, Any]:
    """Return the fit's options: those given to the operator, else `remembered`, else defaults."""
    own = {name: getattr(operator, name, False) for name in (*_FIT_OPTIONS, "use_animation")}
    return own | {
        n: value for n, value in remembered.items() if n in own and not operator.is_given(n)
    }


def solver_settings(arguments: dict[str, Any]) -> PuppetSettings:
    named = {name: arguments[name] for name in _FIT_OPTIONS}
    named |= {name: named[name].lower() for name in ("basis", "energy")}
    named["modes"] = named["modes"] or None
    settings = PuppetSettings(**named)
    settings.check()
    return settings


def puppet_request(
    character: Character, discard_animation: bool = False, rig: Rig | None = None
) -> Request:
    """Return the request for a puppet in place of the character's rig, whose handles may stay."""
    options = SolveOptions(discard_animation=discard_animation)
    request = make_request(Plan("NONE", character), options, rig)
    return replace(request, design=Design("EMPTIES", "WEIGHTS", PuppetNodes.name))


def puppet_recipe(
    request: Request, rest: RestShape, puppet: Puppet, kept: list[Handle], arguments: dict[str, Any]
) -> Recipe:
    """Return the recipe of a fitted puppet. Without `kept`, all handles are new."""
    # A flat puppet's handle has an axis across the plane.
    usual = puppet.axes.T if puppet.is_flat and np.abs(puppet.axes[2]).max() < 1 else np.eye(3)
    origins = zip(puppet.vertices.tolist(), kept or [Handle()] * len(puppet.vertices), strict=True)
    handles = [
        replace(
            old, vertices=(vertex,), partner=number, axes=usual if old.axes is None else old.axes
        )
        for number, (vertex, old) in enumerate(origins)
    ]
    findings = {
        "source": "NONE",
        "options": json.dumps({"arguments": arguments, "linear_error": puppet.linear_error}),
        "domain": "elastic",
        "device": "CPU (NumPy)",
        "error": puppet.error,
        "distance": rest.meshes[0].matrix_world.median_scale * puppet.error / 100 * rest.diagonal,
        "notes": [{"name": note} for note in puppet.notes],
    }
    poses = Pose.of_examples([], len(handles))
    bare = Recipe(request.design, rest, handles, np.zeros(0), [], poses, findings)
    return continuing(packed(puppet, bare), request)


def build_puppet(
    context: Context, rest: RestShape, puppet: Puppet, kept: list[Handle], arguments: dict[str, Any]
) -> Outcome:
    request = puppet_request(Character(rest.meshes))
    recipe = puppet_recipe(request, rest, puppet, kept, arguments)
    notes = puppet.notes + generate(context, recipe, request.replaced).notes
    summary = f"Made a puppet with {len(puppet.vertices)} handles, fit error {puppet.error:.2f}%"
    return Outcome(summary, notes)


def refit_recipe(
    job: Job, rig: Rig, arguments: dict[str, Any], repair: Repair
) -> Stage[tuple[Recipe, list[Note]]]:
    """Fit a puppet again as it was fitted, with the handles that the repair keeps."""
    context, request, played = job.context, puppet_request(rig.character, rig=rig), None
    with object_mode(context), open_source(context, request.plan, range(0)) as reading:
        check_meshes(rig.meshes)
        kept = kept_handles(request, reading.rest, repair.edit)
        with suppress(InputError):  # The animation may be gone.
            played = (
                played_places(context, rig.character, kept) if arguments["use_animation"] else None
            )
        yield from job.send(reading, len(kept))
    vertices = np.array([handle.vertices[0] for handle in kept])
    puppet = yield from job.solve(
        tasks.train_puppet(len(kept), vertices, played, solver_settings(arguments))
    )
    with job.commit():
        return puppet_recipe(request, reading.rest, puppet, kept, arguments), list(puppet.notes)


def played_places(context: Context, character: Character, kept: list[Handle]) -> Floats:
    """Return the handles' positions (F, K, 3) over the scene's frames, in the character's space."""
    holders = [handle.holder for handle in kept if handle.holder]
    objects = [character.meshes[0], *holders]
    if not kept or len(holders) < len(kept):
        raise InputError(
            "Samples from the animation need handles that are already animated: key them, or "
            "untick From Animation"
        )
    frames = range(context.scene.frame_start, context.scene.frame_end + 1)
    with evaluable(context, objects):
        some = frames[:: 1 + len(frames) // _MOST_FRAMES]
        places = sampled(context, some, lambda: relative_matrices(objects))[:, 1:, :3, 3]
    if np.ptp(places, axis=0).max() <= 1e-5 * np.ptp(places[0], axis=0).max():
        raise InputError(
            f"The handles of '{character.name}' do not move in the scene's frames: set the frame "
            "range to their animation, or untick From Animation"
        )
    return places
