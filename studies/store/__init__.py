"""The store: its folders, the index of them, and the locks."""
