"""Screening of a catalogue for every close pass among its objects."""
