# mypy: disable-error-code="valid-type"
"""Import, export and clear the markers."""

from pathlib import Path
from typing import Any

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Operator
from bpy_extras.io_utils import ExportHelper, ImportHelper

from ...scene.transfer.pair import Pair
from ...scene.transfer.table import read_table, write_table
from ...solver.errors import InputError
from .options import PairOperator, chosen_pair


class _TableOperator(PairOperator):
    filter_glob: StringProperty(default="*.csv;*.tsv;*.txt", options={"HIDDEN"})
    filename_ext = ".csv"
    report: Any

    def act(self, pair: Pair, path: Path) -> str:
        raise NotImplementedError

    def execute(self, context: Context) -> set[str]:
        try:
            done = self.act(chosen_pair(context), Path(bpy.path.abspath(self.properties.filepath)))
        except InputError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self.report({"INFO"}, done)
        return {"FINISHED"}


class OPTHANDLES_OT_import_markers(_TableOperator, ImportHelper, Operator):
    """Replace the markers with those in a text table of source and target vertex numbers"""

    bl_idname = "opthandles.import_markers"
    bl_label = "Import Markers"
    bl_options = {"UNDO"}

    def act(self, pair: Pair, path: Path) -> str:
        markers = read_table(path, pair.vertex_counts)
        pair.store(markers)
        return f"Imported {len(markers)} markers"


class OPTHANDLES_OT_export_markers(_TableOperator, ExportHelper, Operator):
    """Write the markers as a text table"""

    bl_idname = "opthandles.export_markers"
    bl_label = "Export Markers"
    needs_markers = True

    def act(self, pair: Pair, path: Path) -> str:
        write_table(path, pair.markers())
        return f"Exported {len(pair.markers())} markers"


class OPTHANDLES_OT_clear_markers(PairOperator, Operator):
    """Remove all of the target's markers"""

    bl_idname = "opthandles.clear_markers"
    bl_label = "Clear Markers"
    bl_options = {"REGISTER", "UNDO"}

    def execute(self, context: Context) -> set[str]:
        chosen_pair(context).target.property_unset("opthandles_markers")
        return {"FINISHED"}
