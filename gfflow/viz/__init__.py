"""Pictures: diagrams of graphs, and reports of runs."""
