"""Making a puppet from an image or a mesh, and fitting it again."""
