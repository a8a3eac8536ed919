"""What every decoder refuses."""

MAX_PIXELS = 64_000_000


class BadImage(Exception):
    """A file that gives no picture. The message completes a sentence that starts with its path."""


def check_pixel_count(count: int) -> None:
    if count > MAX_PIXELS:
        raise BadImage(f"has {count:,} pixels, over the limit of {MAX_PIXELS:,}")
