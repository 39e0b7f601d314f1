"""Readers that turn any supported log into one stream of plain records."""
