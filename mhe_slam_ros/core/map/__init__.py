"""The landmarks: their rows and IDs, how sightings reach them, and how they are read and saved."""
