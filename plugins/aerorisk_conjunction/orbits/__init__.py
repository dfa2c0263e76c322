"""Orbits: frames, elements, propagation and closest approaches."""
