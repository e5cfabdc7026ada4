"""Spots and tubes: filters that bring them out, and peaks as a table."""
