"""Least squares: one Gauss-Newton loop, and the problems that it is run on."""
