"""From images to masks and regions: thresholds, morphology, distances and the watershed."""
