"""Files on disk to a Blender scene, for the command line."""
