"""Make the data for the learned Laplacian, and train it."""
