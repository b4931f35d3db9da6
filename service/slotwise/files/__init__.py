"""Logs, channels, tables and requests, as people save them."""
