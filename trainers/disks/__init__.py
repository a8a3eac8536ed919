"""What file systems promise, and locks that hold on all of them."""
