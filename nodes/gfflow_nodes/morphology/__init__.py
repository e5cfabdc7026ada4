"""Morphology of masks and grey values: opening, top-hats, reconstruction and skeletons."""
