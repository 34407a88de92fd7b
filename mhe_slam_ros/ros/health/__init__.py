"""What is wrong with the running node, and how it says so."""
