"""The general models."""
