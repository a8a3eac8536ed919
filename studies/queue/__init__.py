"""Starting, following and stopping work."""
