"""Writing a character as glTF or FBX for a game engine, and checking the file.

`stages.py` has the steps in order. They share these words: a *clip* is one animation in the file; a
*row* is one sampled frame among those of all clips; a *stand-in* is a plain copy of a mesh, which
Blender's exporter gets; and the *model* is the character as the file will hold it.
"""
