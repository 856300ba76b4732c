"""Blender data to arrays and back: reading examples, and building and removing rigs."""
