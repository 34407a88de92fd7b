"""Gives detections that have no ID the ID of their landmark. The rest of the tick sees IDs."""
