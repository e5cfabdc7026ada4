"""Cropping, resampling, projecting, rotating and warping."""
