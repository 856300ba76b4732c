"""Puppets in the scene: a fitted operator as Geometry Nodes, with its handles."""
