"""Triage of an inbox of conjunction data messages, grouped by the events that they describe."""
