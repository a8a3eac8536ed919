"""From what the user asks for to the runs that answer it."""
