"""Starting and ending a node: its arguments, parameters and process."""
