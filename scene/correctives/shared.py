"""Sculpts that go into the mixed keys: what is remembered of them, and restoring the keys.

A key has no properties of its own. So a driver that does nothing lists the keys that have changed,
by paths that outlast a renaming, and hidden attributes hold the changes.
"""

import json
import secrets

import numpy as np
from bpy.types import Key, Object, ShapeKey

from ...solver.mesh.vectors import unit
from ...solver.typedefs import Floats
from ..character.meshes import shape_keys
from ..core.affine import applied_map
from ..core.arrays import basis_positions, read_array, read_vertex_groups
from ..write.draft import Draft
from ..write.drivers import add_driver, drivers_of, read_property, remove_drivers
from ..write.layers import active_layers_kept, remove_layers, retire_layers, write_attribute
from ..write.shape_keys import change_key

_MIXES, _LIST = "opthandles_mixes", "opthandles_resculpted"
_LAYER = ".opthandles sculpt "
_BASIS = f"{_LAYER}basis"  # as it was, to follow an applied transform
_SAME_MIX = 0.995  # a cosine
_LEAST_MASK = 0.05


class Resculpted:
    """The keys of a mesh that sculpts have changed, and the mixes that were sculpted."""

    def __init__(self, mesh: Object) -> None:
        self.mesh, block = mesh, mesh.data.shape_keys
        curves = drivers_of(block, f'["{_LIST}"]')
        by_path = {key.path_from_id("mute"): key for key in shape_keys(mesh)} if curves else {}
        listed = (each for curve in curves for each in curve.driver.variables)
        self.tags: dict[ShapeKey, str] = {
            by_path[path]: each.name
            for each in listed
            if (path := each.targets[0].data_path) in by_path
        }
        self.mixes: list[dict[ShapeKey, float]] = [
            {key: mix[tag] for key, tag in self.tags.items() if tag in mix}
            for mix in (json.loads(block.get(_MIXES, "[]")) if curves else ())
        ]

    def changes(self) -> dict[ShapeKey, Floats]:
        """Return what the sculpts have added to each key, (N, 3)."""
        layers = self.mesh.data.attributes

        def read(name: str) -> Floats:
            return read_array(layers[name].data, "vector", 3, np.float32)

        if _BASIS not in layers:
            return {}
        linear = applied_map(read(_BASIS), basis_positions(self.mesh.data))[:3, :3]
        names = {key: _LAYER + tag for key, tag in self.tags.items() if _LAYER + tag in layers}
        return {key: np.einsum("ij,nj->ni", linear, read(name)) for key, name in names.items()}

    def with_mix(self, mix: dict[ShapeKey, float]) -> tuple[list[ShapeKey], Floats]:
        """Return the K keys that any of the E sculpted mixes uses, and their values (E, K). The
        given mix comes last.

        An earlier sculpt of the same expression gives way to it.
        """
        keys = list(dict.fromkeys(key for each in [*self.mixes, mix] for key in each))
        rows = np.array([[each.get(key, 0.0) for key in keys] for each in [*self.mixes, mix]])
        units = unit(rows)
        is_other = (np.abs((units * units[-1]).sum(axis=1)) < _SAME_MIX) & rows.any(axis=1)
        return keys, np.vstack([rows[is_other], rows[-1]])

    def masks(self, keys: list[ShapeKey]) -> Floats:
        """Return the keys' vertex groups (K, N), as zero where they let too little through."""
        groups = read_vertex_groups(self.mesh, {key.vertex_group for key in keys})
        whole = np.ones(len(self.mesh.data.vertices))
        masks = np.array([groups.get(key.vertex_group, whole) for key in keys])
        return masks * (masks > _LEAST_MASK)

    def add(self, keys: list[ShapeKey], mixes: Floats, offsets: Floats, draft: Draft) -> None:
        """Have each key move its vertices further by offsets (K, N, 3), and remember that."""
        changes = self.changes()
        for key, own, mask in zip(keys, offsets, self.masks(keys), strict=True):
            change_key(key, stored := own / mask.clip(_LEAST_MASK)[:, None], draft)
            changes[key] = changes.get(key, 0) + stored
        block, tags = self._forget(draft), {key: f"key_{secrets.token_hex(4)}" for key in changes}
        layers = {_LAYER + tags[key]: own for key, own in changes.items()}
        with active_layers_kept(self.mesh):
            for name, values in (layers | {_BASIS: basis_positions(self.mesh.data)}).items():
                write_attribute(self.mesh.data, name, values)
                draft.callback(remove_layers, self.mesh, [name])
        rows = [
            {tags[k]: by for k, by in zip(keys, row, strict=True) if by} for row in mixes.tolist()
        ]
        draft.set_item(block, _MIXES, json.dumps(rows))
        draft.set_item(block, _LIST, 0.0)
        driver = add_driver(block, f'["{_LIST}"]').driver
        for key, tag in tags.items():
            read_property(driver, tag, block, key.path_from_id("mute"))

    def restore(self, draft: Draft) -> list[ShapeKey]:
        """Take all sculpts out of the keys again, and return those keys."""
        changes = self.changes()
        for key, offsets in changes.items():
            change_key(key, -offsets, draft)
        block = self._forget(draft)
        for name in (_MIXES, _LIST):
            draft.afterwards(block.pop, name, None)
        return list(changes)

    def _forget(self, draft: Draft) -> Key:
        block, names = self.mesh.data.shape_keys, self.mesh.data.attributes.keys()
        remove_drivers(block, drivers_of(block, f'["{_LIST}"]'), draft)
        retire_layers(self.mesh, [name for name in names if name.startswith(_LAYER)], draft)
        return block
