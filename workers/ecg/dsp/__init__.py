"""Signal processing: filters, resampling, denoising and the usable stretches of a lead."""
