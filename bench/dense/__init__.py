"""Products and solves of dense tensors."""
