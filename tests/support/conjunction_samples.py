"""Conjunction messages and element sets that several tests share."""

import json
import re
import tomllib

from aerorisk.scenario.load import load
from helpers import SCENARIOS

CDM = (SCENARIOS / "example.cdm").read_text()
FIELDS = [
    (key, *rest.rstrip("]").partition(" [")[::2])
    for key, rest in re.findall(r"^(\w+) += (.*)", CDM, re.M)
]
IRIDIUM = tomllib.loads((SCENARIOS / "iridium-cosmos.toml").read_text())
TLES = [IRIDIUM["model"][role]["tle"] for role in ("primary", "secondary")]
OMM = {
    "OBJECT_NAME": "IRIDIUM 33", "NORAD_CAT_ID": "123456789", "EPOCH": "2009-040T18:49:39.281952",
    "MEAN_MOTION": "14.34219863", "ECCENTRICITY": ".0002288", "INCLINATION": "86.3994",
    "RA_OF_ASC_NODE": "121.7028", "ARG_OF_PERICENTER": "85.1644", "MEAN_ANOMALY": "274.9812",
    "BSTAR": ".47668E-4",
}  # fmt: skip


def details(path, **keys):
    return load({"model": {"kind": "conjunction", "cdm": path, **keys}}).model.details


def iridium(**changes):
    model = IRIDIUM["model"] | changes
    return {"model": {key: value for key, value in model.items() if value is not None}}


def as_xml():
    leaves = "\n".join(f'<{key} units="{unit}">{value}</{key}>' for key, value, unit in FIELDS)
    return (
        f'<?xml version="1.0" encoding="UTF-16"?>\n<cdm><COMMENT>HBR = 12</COMMENT>{leaves}</cdm>'
    )


def as_json():
    record, prefix = {"COMMENT_HBR": "HBR = 12 [m]", "COMMENT_OTHER": None}, ""
    for key, value, unit in FIELDS:
        prefix = f"SAT{value[-1]}_" if key == "OBJECT" else prefix
        record |= {prefix + key: value, f"{prefix}{key}_UNIT": unit}
    return json.dumps([record])
