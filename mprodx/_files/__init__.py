"""Reading and writing files: arrays and pictures."""
