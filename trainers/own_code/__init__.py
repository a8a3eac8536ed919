"""Keeping and loading the user's own methods, models and augmentations."""
