"""Point clouds and popped-out pictures as Blender objects."""
