"""Turning examples, animation and poses into plain Blender data."""
