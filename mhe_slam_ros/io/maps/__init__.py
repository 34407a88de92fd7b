"""Saved maps and anchor files."""
