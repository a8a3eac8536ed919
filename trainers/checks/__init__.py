"""Checks of a method, a model or an augmentation, before anyone trains with it."""
