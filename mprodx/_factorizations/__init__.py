"""Direct methods. Each is an `Inverse`."""
