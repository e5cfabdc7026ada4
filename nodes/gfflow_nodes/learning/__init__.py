"""Pixel classification: features at several scales, and a forest that was trained on strokes."""
