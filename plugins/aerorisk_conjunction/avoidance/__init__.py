"""The least burn that brings every event of a satellite under the limit."""
