"""Building, posing and removing rigs. A rig is plain Blender data, and plays without the add-on."""
