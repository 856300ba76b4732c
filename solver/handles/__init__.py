"""Point handles: their search, their biharmonic weights, and refinement."""
