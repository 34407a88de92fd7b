"""Error figures, and the page of plots."""
