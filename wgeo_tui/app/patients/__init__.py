"""The patients behind a rate."""
