"""Enhancement and restoration: histograms, sharpening, denoising, deconvolution, shading."""
