"""Figures for print: every series differs in shape or hatching as well as in colour."""
