"""A folder of OBJ or PLY poses as one mesh with a shape key a pose."""

import re
import tempfile
from pathlib import Path

import bpy
import numpy as np

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..core.arrays import edge_vertices
from ..write.shape_keys import add_shape
from .positions import obj_vertices_in_use, plain_bytes, read_positions

POSE_SUFFIXES = (".obj", ".ply")
_REST_WORDS = {"rest", "neutral", "reference", "basis"}
# How much longer than at rest, for the mesh's size, a pose's typical edge can be.
_MAX_STRETCH = 5


def pose_files(folder: Path) -> list[Path]:
    """Return the folder's poses in natural order (2 before 10), with the rest shape first."""
    files = sorted(
        # Hidden files include the "._" companions that macOS leaves on other file systems.
        (path for path in folder.glob("[!.]*") if path.suffix.lower() in POSE_SUFFIXES),
        key=_natural_order,
    )
    if not files:
        raise InputError(f'The folder "{folder}" holds no OBJ or PLY files')
    if len({path.suffix.lower() for path in files}) > 1:
        raise InputError(f'The folder "{folder}" holds both OBJ and PLY files: keep one kind')
    named = [path for path in files if _REST_WORDS & set(re.findall("[a-z]+", path.stem.lower()))]
    # Where many names have such a word, it belongs to the series and marks no file.
    rest = named[0] if len(named) == 1 else files[0]
    return [rest, *(path for path in files if path != rest)]


def import_poses(files: list[Path]) -> None:
    """Import the first file as a mesh, and add each other one to it as a shape key."""
    rest_file, *examples = files
    rest = read_positions(rest_file)
    model, kept = _import_rest(rest_file, len(rest))
    edges = edge_vertices(model.data)
    longest = _MAX_STRETCH * _relative_edge_length(rest[kept], edges)
    for path in examples:
        pose = read_positions(path)
        if len(pose) != len(rest):
            raise InputError(
                f'Example "{path.name}" has {len(pose):,} vertices, but the rest shape '
                f'"{rest_file.name}" has {len(rest):,}: export all poses from one mesh'
            )
        if 0 < longest < _relative_edge_length(pose[kept], edges):
            raise InputError(
                f'Example "{path.name}" lists its vertices in another order than the rest shape '
                f'"{rest_file.name}": export it with the vertex order kept'
            )
        add_shape(model, path.stem, pose[kept])


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d+)", path.stem.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path.name


def _import_rest(path: Path, count: int) -> tuple[bpy.types.Object, Indices]:
    """Import the rest shape. Return the object, and which of the file's `count` vertices it has."""
    is_obj = path.suffix.lower() == ".obj"
    with tempfile.TemporaryDirectory() as scratch:
        # The original is used where Blender can read it, so that its materials are found.
        readable = path
        if (content := plain_bytes(path)) != path.read_bytes():
            readable = Path(scratch) / path.name
            readable.write_bytes(content)
        if is_obj:
            bpy.ops.wm.obj_import(filepath=str(readable), use_split_objects=False)
        else:
            bpy.ops.wm.ply_import(filepath=str(readable))
    model = bpy.context.active_object
    if model is None or model.type != "MESH" or not model.data.polygons:
        raise InputError(f'The rest shape "{path.name}" has no faces: export it with faces')
    imported = len(model.data.vertices)
    # The OBJ importer drops the vertices that nothing uses.
    kept = obj_vertices_in_use(path) if is_obj and imported != count else np.arange(count)
    if len(kept) != imported:
        raise InputError(
            f'The rest shape "{path.name}" has faces that Blender cannot read: export it again'
        )
    return model, kept


def _relative_edge_length(positions: Floats, edges: Indices) -> float:
    """Return the median length of `edges` (E, 2) over the diagonal of `positions` (N, 3)."""
    positions = positions.astype(float)
    lengths = np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1)
    return float(np.median(lengths) / (np.linalg.norm(np.ptp(positions, axis=0)) or 1))
