"""Estimators of the collision probability that use the structure of a conjunction.

In this package, `u` is a point in the standard normal space of the twelve state errors. A *hit* is
a value of `u` for which the objects come within the hard-body radius. The *design point* at a given
time is the most probable hit at that time, and its *cost* is ‖u‖².
"""
