"""Noise figures measured from a recording: smooth all of it, and study what is left over."""
