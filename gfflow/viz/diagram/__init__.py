"""Pictures of graphs, as SVG and as Mermaid text."""
