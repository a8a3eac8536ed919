"""The locks' earlier home."""

from trainers.disks.locks import holding, is_held

__all__ = ["holding", "is_held"]
