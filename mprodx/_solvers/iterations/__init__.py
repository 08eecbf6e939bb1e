"""What a splitting as the method means for each equation."""
