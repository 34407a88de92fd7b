"""The joint window: the poses and the key landmarks solved together."""
