"""Labelled objects: making, editing and measuring them."""
