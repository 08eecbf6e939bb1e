"""Direct methods. `base.Factorization` is their contract."""
