"""Run benchmarks by name, or all of them, and print their tables."""

import argparse
from importlib import import_module

from threadpoolctl import threadpool_limits

from .report import table, write_table

# Imported only when run: some need Blender, and some a peer's package.
_BENCHMARKS = {
    "check": "check.on_check_files",
    "release": "through_zip.beside_release",
    "zip": "through_zip.without_blas",
    "fit": "handle_fit.whole_meshes",
    "directed": "handle_fit.as_the_button",
    "auto-count": "handle_fit.auto_count",
    "baselines": "handle_fit.beside_baselines",
    "counts": "handle_fit.by_count",
    "speed": "handle_speed.beside_algorithm_1",
    "vertices": "handle_speed.more_vertices",
    "examples": "handle_speed.more_examples",
    "growth-keys": "handle_speed.more_keys",
    "memory": "handle_speed.peak_memory",
    "busy": "handle_speed.busy_machine",
    "again": "handle_speed.second_solve",
    "sparse": "handle_speed.sparse_solver",
    "cores": "devices.two_cores",
    "device-share": "devices.share_on_the_device",
    "bounded": "bounded.beside_libigl",
    "bones": "skinning.beside_dem_bones",
    "bones-scale": "skinning.larger_jobs",
    "bones-locked": "skinning.locked_bones",
    "bones-keys": "skinning_faces.every_key",
    "bones-eight": "skinning_faces.eight_influences",
    "bones-creases": "skinning_faces.creases",
    "bones-button": "skinning_faces.beside_dem_bones",
    "skeletons": "body.skeletons_from_poses",
    "body": "blender_body.through_the_controls",
    "body-speed": "blender_body.speed",
    "weights": "blender_weights.beside_automatic_weights",
    "controls": "controls.on_faces",
    "faces": "blender_faces.handles",
    "face-rigs": "blender_faces.face_rigs",
    "keys": "posing.key_values",
    "posing": "posing.unseen_poses",
    "sparsity": "posing.one_hand",
    "dragging": "posing.update_speed",
    "clouds": "popout.beside_the_geometric",
    "cloud-bodies": "popout.bodies",
    "cloud-animals": "popout.animals",
    "contact": "popout_contact.hand_on_thigh",
    "pop-out": "popout_picture.at_rest",
    "puppets": "puppet.by_basis",
    "puppet-speed": "puppet.training_speed",
    "puppet-blender": "puppet.in_blender",
    "puppet-solids": "puppet.solids",
    "click": "blender_click.run",
    "steps": "blender_steps.longest_steps",
    "playback": "blender_playback.run",
    "transfer": "transfer.bodies",
    "transfer-counts": "transfer.by_count",
    "transfer-copies": "transfer.own_copies",
    "transfer-blinks": "transfer.blinks",
    "transfer-faces": "arkit_acting.between_faces",
    "transfer-likeness": "transfer.likeness",
    "transfer-parts": "transfer_parts.parts",
    "growth-garments": "transfer_worn.more_garments",
    "transfer-worn": "transfer_worn.outfits",
    "arkit": "arkit.beside_artists",
    "arkit-acting": "arkit_acting.acting",
    "arkit-search": "arkit.search",
    "arkit-stylised": "arkit_stylised.run",
    "correctives-sculpted": "correctives.sculpted",
    "correctives-shared": "correctives.shared",
    "correctives-learned": "correctives.learned",
    "takes": "blender_takes.long_takes",
    "export": "blender_export.with_a_face_rig",
    "export-frames": "blender_export.more_frames",
    "constants": "constants.sensitivity",
}


def main() -> None:
    """Parse the command line and run."""
    parser = argparse.ArgumentParser(prog="python tools/dev.py bench", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(_BENCHMARKS)}")
    parser.add_argument("--write", action="store_true", help="also update docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in _BENCHMARKS]:
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    for name in arguments.names or _BENCHMARKS:
        module, function = _BENCHMARKS[name].split(".")
        benchmark = getattr(import_module(f".{module}", __package__), function)
        # The solver keeps BLAS to one thread; so do its baselines.
        with threadpool_limits(limits=1, user_api="blas"):
            rows = benchmark()
        print(f"\n## {name}\n\n{table(rows)}", flush=True)
        if arguments.write:
            write_table(name, table(rows))


if __name__ == "__main__":
    main()
