"""What `mprodx.torch` and `mprodx.jax` share. Nothing here imports either library."""
