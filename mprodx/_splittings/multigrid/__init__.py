"""Algebraic multigrid: a splitting made of a smoother and a coarsening."""
