"""The report: one HTML file that opens offline, prints well and names no patient."""
