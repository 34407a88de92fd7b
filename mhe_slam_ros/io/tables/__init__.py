"""Tables as people save them: separators, headers, units and cells."""
