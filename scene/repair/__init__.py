"""Noticing what edits have broken in a rig, and mending it."""
