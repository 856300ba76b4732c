"""Transfer from one character's face to another's, and a transfer's check of its own result."""

import bpy
import heads
import numpy as np
import pytest
from blender_kit import add_key, add_mesh, add_object, census

from benchmarks.arkit_measures import blink_cover, cosines
from benchmarks.arkit_take import Pokes
from opthandles import solver
from opthandles.operators.transfer.arrival import check_arrival
from opthandles.scene.character.meshes import shape_keys, stored_offsets
from opthandles.solver.face import template as parts
from opthandles.solver.transfer.flaws import find_misses
from opthandles.solver.transfer.result import Carried

ops = bpy.ops.opthandles
# Names that tell nothing, so that only the shapes can guide the transfer.
KEYS = {"a": "jawOpen", "b": "eyeBlinkLeft", "c": "mouthSmileRight", "d": "eyeLookInLeft"}


def add_character(person, root, keys=None):
    """Each part is an object under `root`, with those of the keys' offsets that move it."""
    meshes = []
    for number, name in enumerate(heads.NAMES):
        points, faces = person.part(number)
        meshes.append(add_mesh(f"{root.name} {name}", points, faces.tolist()))
        meshes[-1].parent = root
        for key, offsets in (keys or {}).items():
            if offsets[person.parts == number].any():
                add_key(meshes[-1], key, points + offsets[person.parts == number])
    return meshes


def offsets_on(person, meshes, name):
    offsets = np.zeros_like(person.rest)
    for number, mesh in enumerate(meshes):
        for key in shape_keys(mesh):
            if key.name == name:
                offsets[person.parts == number] = stored_offsets(key)
    return offsets


def padded(person, offsets):
    return np.pad(offsets, ((0, len(person.rest) - len(offsets)), (0, 0)))


@pytest.mark.workflow
def test_a_faces_keys_reach_another_character_without_markers(template, capfd):
    source, target = heads.make_person(template, 0.0), heads.make_person(template, 0.6)
    keys = {name: padded(source, source.truth[arkit]) for name, arkit in KEYS.items()}
    keys["tongue"] = np.outer(source.parts == parts.TONGUE, [0.6, 0, 0])
    keys["belly"] = np.outer(source.rest[:, 1] < -40, [0, 0, 5.0])
    place = add_object("New")
    place.location, place.scale, place.rotation_euler = (
        (300, 9, 0),
        [0.02] * 3,
        (np.pi / 2, 0, np.pi),
    )
    meshes, settings = add_character(target, place), bpy.context.scene.opthandles_transfer
    settings.source, settings.target = add_character(source, add_object("Old"), keys)[0], meshes[0]
    settings.whole_characters = True
    bpy.context.view_layer.update()

    assert ops.transfer() == {"FINISHED"}
    said = capfd.readouterr().out
    assert "5 shape keys to 'New Skin'" in said
    assert "from face to face" in said
    assert "move more than the face: belly" in said
    got = {name: offsets_on(target, meshes, name) for name in keys}
    truth = {name: target.truth[arkit] for name, arkit in KEYS.items()}
    assert min(cosines({n: got[n][: len(template.rest)] for n in got}, truth).values()) > 0.7
    eye, skin = target.parts == parts.LEFT_EYE, target.parts == parts.SKIN
    assert blink_cover(target.rest, target.faces, got["b"], eye, skin, np.eye(3)) > 0.98
    assert np.abs(got["b"][target.rest[:, 1] < -5]).max() < 0.1
    assert got["a"][target.parts == parts.LOWER_TEETH, 1].mean() < -1
    assert got["tongue"][target.parts == parts.TONGUE, 0].max() == pytest.approx(0.6, abs=0.1)
    assert not got["tongue"][target.parts != parts.TONGUE].any()
    for part in (parts.UPPER_TEETH, heads.HAIR, heads.SHIRT):
        assert not shape_keys(meshes[part])


def test_keys_that_would_arrive_empty_change_nothing(template):
    person = heads.make_person(template, 0.0)
    keys = {"tongue": np.outer(person.parts == parts.TONGUE, [0.6, 0, 0])}
    settings, place = bpy.context.scene.opthandles_transfer, add_object("New")
    place.location.x = 300
    meshes = add_character(person, place)
    for part in (parts.TONGUE, parts.LOWER_TEETH):
        bpy.data.objects.remove(meshes[part])
    settings.source, settings.target = add_character(person, add_object("Old"), keys)[0], meshes[0]
    settings.whole_characters, before = True, census()
    bpy.context.view_layer.update()
    with pytest.raises(RuntimeError, match="was not found on the target: tongue"):
        ops.transfer()
    assert census() == before


def arrival(*travels):
    """The notes on keys that should each move by 0.1, and do by their `travels`."""
    rest = np.eye(3)
    shapes = rest + np.reshape(travels, (-1, 1, 1)) * [1, 0, 0]
    misses = find_misses(rest, shapes, np.full(len(travels), 0.1))
    return check_arrival(Carried(shapes, {}, misses), list("abc")[: len(travels)])


def test_a_few_empty_keys_are_named_and_a_huge_one_is_refused():
    assert arrival(0.1, 0.03, 0.4) == []
    (note,) = arrival(0.1, 0, 0.1)
    assert "lacks what they move: b. " in note
    for huge in (2.0, np.nan):
        with pytest.raises(solver.InputError, match="too far: c"):
            arrival(0.1, 0.1, huge)


def test_gums_stay_behind_the_chin_in_a_laugh(template):
    person = heads.make_person(template)
    teeth = person.parts == parts.LOWER_TEETH
    rest, bite = person.rest.copy(), person.rest[teeth, 1].max()
    rest[teeth, 1] = bite + 1.8 * (rest[teeth, 1] - bite)  # Deep gums, close under the skin.
    found = solver.arkit_keys(rest, person.faces)
    pokes, laugh = Pokes(rest, person.faces, found.landmarks), 0
    for name in ("jawOpen", "mouthSmileLeft", "mouthSmileRight"):
        laugh += found.offsets_of(name, len(rest))
    assert pokes.area(laugh) < 1
    assert pokes.area(laugh + np.outer(teeth, [0, 0, 0.8])) > 10
