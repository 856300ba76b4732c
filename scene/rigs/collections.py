"""A rig's two collections: one for its handles, and inside it one for its hidden helpers."""

from contextlib import ExitStack

import bpy
from bpy.types import Collection, Object

from ..naming import suffixed


def add_collection(parent: Collection, rollback: ExitStack) -> Collection:
    collection = bpy.data.collections.new("OptHandles")
    rollback.callback(bpy.data.collections.remove, collection)
    parent.children.link(collection)
    return collection


def name_collections(owner: Object, collection: Collection, helper_collection: Collection) -> None:
    collection.name = suffixed(owner.name, " Handles")
    owner.opthandles.rig.collection = collection
    if helper_collection.objects:
        helper_collection.name = suffixed(owner.name, " Helpers")
        owner.opthandles.rig.helper_collection = helper_collection
    else:
        bpy.data.collections.remove(helper_collection)
