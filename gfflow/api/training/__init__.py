"""Training a pixel classifier on strokes: reading them, fitting a forest, and its graph."""
