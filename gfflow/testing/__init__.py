"""The contract that every op keeps, as a test for the authors of ops."""

from gfflow.testing.contract import check_node

__all__ = ["check_node"]
