"""The `impacts` model, around a simulator or a file that gives impact points."""
