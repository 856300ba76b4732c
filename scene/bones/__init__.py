"""Bones of ours in a character's own armature, and the skin weights that they share."""
