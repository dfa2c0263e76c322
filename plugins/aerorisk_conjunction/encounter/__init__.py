"""Estimators of the collision probability that use the structure of a conjunction."""
