"""One table value, and its terminal, LaTeX, Markdown and CSV forms."""
