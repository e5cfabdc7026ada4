"""Ops on tables: joining, filtering, and arithmetic on columns."""
