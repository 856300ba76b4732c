"""Deformation transfer in a scene: markers, reading the two meshes, and writing the results."""
