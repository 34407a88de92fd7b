"""The map: one row of floats for each landmark, and the kernel that updates a row."""
