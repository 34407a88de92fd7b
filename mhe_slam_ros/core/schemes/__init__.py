"""A scheme says which landmarks are solved together with the pose."""
