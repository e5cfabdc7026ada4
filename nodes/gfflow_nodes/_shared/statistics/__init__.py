"""Figures of a whole image, and samples of it."""
