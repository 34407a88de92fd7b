"""Stamped measurements in any order, checked and sorted into the window of ticks."""
