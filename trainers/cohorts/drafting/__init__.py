"""Drafting a dataset file from what a table or a download holds."""
