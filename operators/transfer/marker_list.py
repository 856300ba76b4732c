# mypy: disable-error-code="valid-type"
"""Import, export and clear the markers."""

from pathlib import Path

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Operator
from bpy_extras.io_utils import ExportHelper, ImportHelper

from ...scene.transfer.table import read_table, write_table
from ..job import Outcome
from ..operation import Operation
from .options import OnPair


class _OnTable(OnPair, Operation):
    filter_glob: StringProperty(default="*.csv;*.tsv;*.txt", options={"HIDDEN"})
    filename_ext = ".csv"

    def _path(self) -> Path:
        return Path(bpy.path.abspath(self.properties.filepath))


class OPTHANDLES_OT_import_markers(_OnTable, ImportHelper, Operator):
    """Replace the markers with those in a text table of source and target vertex numbers"""

    bl_idname = "opthandles.import_markers"
    bl_label = "Import Markers"
    bl_options = {"UNDO"}

    def act(self, context: Context) -> Outcome:
        pair = self.require(context)
        markers = read_table(self._path(), pair.vertex_counts)
        pair.store(markers)
        return Outcome(f"Imported {len(markers)} markers")


class OPTHANDLES_OT_export_markers(_OnTable, ExportHelper, Operator):
    """Write the markers as a text table"""

    bl_idname = "opthandles.export_markers"
    bl_label = "Export Markers"
    bl_options = set[str]()
    needs_markers = True

    def act(self, context: Context) -> Outcome:
        pair = self.require(context)
        write_table(self._path(), pair.markers())
        return Outcome(f"Exported {len(pair.markers())} markers")


class OPTHANDLES_OT_clear_markers(OnPair, Operation, Operator):
    """Remove all of the target's markers"""

    bl_idname = "opthandles.clear_markers"
    bl_label = "Clear Markers"

    def act(self, context: Context) -> None:
        self.require(context).target.property_unset("opthandles_markers")
