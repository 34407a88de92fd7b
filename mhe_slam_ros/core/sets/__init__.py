"""Sets that hold the truth for as long as the limits hold."""
