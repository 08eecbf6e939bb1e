"""The SVD, and singular-value thresholding."""
