"""Example-driven posing in the scene: reading handles, showing a pose, and keeping it."""
