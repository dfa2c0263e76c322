"""Readers of the files that satellite operators exchange."""
