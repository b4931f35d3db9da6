"""Presents a comparison, as tables in the terminal and as an HTML page with plots."""
