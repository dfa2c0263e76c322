"""Protocols and values: inputs, models, problems, samples and results."""
