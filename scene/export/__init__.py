"""Writing a character as glTF or FBX."""
