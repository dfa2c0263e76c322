"""Scenarios made from element sets and from ESA's table of events."""

from datetime import timedelta

import numpy as np

from aerorisk_conjunction.reading.catalogue import read_omm


def crossing(path, number=None):
    """Return a scenario in which an object crosses a satellite's path two days after its epoch.

    The crossing is at an angle of 12°, and 500 m above the satellite.
    """
    elements = read_omm(path.read_text(), number)
    tca = elements.epoch + timedelta(days=2)
    position, velocity = elements.state(tca).reshape(2, 3)
    up, angle = position / np.linalg.norm(position), np.radians(12)
    primary = {"position_m": [500, 2000, 1000], "velocity_mps": [0.15, 0.04, 0.07], "at": "tca"}
    secondary = {
        "epoch": tca,
        "frame": "TEME",
        "position_m": position + 500 * up,
        "velocity_mps": velocity * np.cos(angle) + np.cross(up, velocity) * np.sin(angle),
        "uncertainty": {"position_m": [200, 500, 200], "velocity_mps": [0.04, 0.015, 0.015]},
    }
    keys = {"kind": "conjunction", "tca": tca, "half_window_s": 600, "hard_body_radius_m": 30}
    bodies = {"primary": {"omm": path, "select": number, "uncertainty": primary}}
    return {"model": keys | bodies | {"secondary": secondary}}


def esa_event(row):
    """Return the scenario for a row of ESA's table, which has only position covariances."""
    row = {key.split()[0]: float(value) for key, value in row.items()}

    def body(p):
        return {
            "epoch": "2026-01-01T00:00:00",
            "position_m": [1e3 * row[f"{p}_j2k_{axis}"] for axis in "xyz"],
            "velocity_mps": [1e3 * row[f"{p}_j2k_v{axis}"] for axis in "xyz"],
            "uncertainty": {
                "covariance": [
                    [1e6 * row.get(f"{p}_c_{a}{b}", row.get(f"{p}_c_{b}{a}")) for b in "rtn"]
                    for a in "rtn"
                ]
            },
        }

    keys = {"kind": "conjunction", "hard_body_radius_m": 1e3 * row["R"]}
    return {"model": keys | {"primary": body("p"), "secondary": body("s")}}
