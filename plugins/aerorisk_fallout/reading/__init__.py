"""Readers for wind, drag, trajectory, population and GeoJSON files."""
