"""What a run keeps of each tick, and the result folder that it writes."""
