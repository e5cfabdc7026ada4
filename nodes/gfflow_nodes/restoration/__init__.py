"""Enhancement and restoration: histograms, sharpening, denoising and deconvolution."""
