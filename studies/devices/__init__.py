"""The machine's cores and GPUs, and which run gets which."""
