"""Bringing the arrays that meet at a node to one grid."""
