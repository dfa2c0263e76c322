"""A conjunction that recurs on every orbit."""

from datetime import UTC, datetime, timedelta


def repeating(**more):
    """Return a scenario of two satellites with nearly equal periods, which meet twice an orbit."""
    lines = [
        "1 90001U 24001A   26068.24086134 -.00001547  00000+0 -40137-4 0  9994",
        "2 90001  53.1601  77.4576 0001162 117.5485 242.5634 15.30182377268341",
        "1 90002U 24001A   26068.50520622  .00018478  00000+0  61995-3 0  9992",
        "2 90002  97.3851 144.4967 0001505 334.3114  25.8052 15.30932354129482",
    ]
    errors = {"at": "tca", "position_m": [100, 300, 100]} | more
    start = datetime(2026, 3, 9, 18, tzinfo=UTC)
    return {
        "model": {
            "kind": "conjunction",
            "hard_body_radius_m": 10,
            "span": [start, start + timedelta(days=7)],
            "primary": {"tle": lines[:2], "uncertainty": errors},
            "secondary": {"tle": lines[2:], "uncertainty": errors},
        }
    }
