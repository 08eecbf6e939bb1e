"""Dense and sparse slices behind one product, and their equilibration."""
