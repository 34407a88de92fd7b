"""From topics to measurements in stamp order."""
