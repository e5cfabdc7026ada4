"""Stencils, windows and transforms."""
