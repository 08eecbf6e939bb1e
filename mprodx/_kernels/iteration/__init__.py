"""The stationary iterations, and the rule that stops every iteration."""
