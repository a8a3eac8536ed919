"""Making a finished model fairer without training it again."""
