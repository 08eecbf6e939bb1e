"""Between tubes and slices."""
