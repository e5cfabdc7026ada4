"""Values that every layer shares: grids, specs, boxes, sizes and units."""
