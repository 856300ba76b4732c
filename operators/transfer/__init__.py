"""Deformation transfer: finding key points, correcting markers, and the transfer itself."""
