"""Readers of the files that operators exchange."""
