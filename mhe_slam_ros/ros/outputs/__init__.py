"""From estimates to topics and the map file."""
