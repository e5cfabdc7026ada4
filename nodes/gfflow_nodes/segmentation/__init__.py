"""From images to masks and regions: thresholds, masks, distances and the watershed."""
