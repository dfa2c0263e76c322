"""Inputs, models, the evaluator, samples and results. Nothing here knows a method or a domain."""
