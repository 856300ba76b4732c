"""ARKit's keys in the scene: the meshes that get them, and the clicks that show their face."""
