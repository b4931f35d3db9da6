"""Readers for users' files: measured logs, channel state, tables and requests."""
