"""The simulator node, and the observer that scores a simulated run."""
