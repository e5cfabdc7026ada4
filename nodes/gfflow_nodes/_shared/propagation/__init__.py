"""Spreading values through an image until nothing changes."""
