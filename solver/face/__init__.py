"""ARKit's 52 shape keys on any head: finding it, fitting a template to it, and carrying its keys.

Past the search, all lengths are the template's centimetres, with x to the character's left, y up
and z to its front.
"""
