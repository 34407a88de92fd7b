"""Log folders, and the truth beside them."""
