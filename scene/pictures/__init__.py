"""Images in the scene: as pixels, as flat puppets, and popped out."""
