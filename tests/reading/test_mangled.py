"""No mangled input may end in a traceback."""

import copy
import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerorisk import RiskError
from aerorisk.scenario.load import load
from aerorisk.scenario.registry import registry
from conjunction_samples import CDM, IRIDIUM, OMM, TLES, as_json, as_xml
from fallout_samples import APOLLO
from helpers import SCENARIOS

# A mangled number may overflow on its way to the message.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

DATA = SCENARIOS / "data"
GRID = (
    "ncols 2\nnrows 2\nxllcorner -74\nyllcorner 30\ncellsize 0.1\nNODATA_value -9\n-9 70\n10 30\n"
)
SOUNDING = (
    "   PRES   HGHT   DRCT   SKNT\n    hPa      m    deg   knot\n 1000.0    185\n  919.0    874   "
    " 240      3\n"
)


def cdm(path):
    return {"model": {"kind": "conjunction", "cdm": path}}


def element_set(key):
    primary = {"uncertainty": IRIDIUM["model"]["primary"]["uncertainty"]}
    return lambda path: {"model": IRIDIUM["model"] | {"primary": primary | {key: path}}}


def fall(key, **more):
    return lambda path: {"model": APOLLO | {key: path, **more}}


FILES = {
    "toml": ((SCENARIOS / "two-gaussians.toml").read_text(), lambda path: path),
    "kvn": (CDM, cdm),
    "xml": (as_xml(), cdm),
    "json": (as_json(), cdm),
    "tle": (TLES[0], element_set("tle")),
    "omm-json": (json.dumps([OMM]), element_set("omm")),
    "omm-csv": (f"{','.join(OMM)}\n{','.join(OMM.values())}\n", element_set("omm")),
    "wind": ((DATA / "wind.csv").read_text(), fall("wind_profile")),
    "sounding": (SOUNDING, fall("wind_profile")),
    "drag": ("mach,cd\n0,0.6\n1.5,0.9\n", fall("drag_coefficient")),
    "towns": ((DATA / "towns.csv").read_text(), fall("population", casualty_area_m2=1)),
    "grid": (GRID, fall("population", casualty_area_m2=1)),
    "geojson": (
        (DATA / "fishing-ground.geojson").read_text(),
        lambda path: {"model": APOLLO | {"assets": [{"name": "a", "file": path}]}},
    ),
    "matrix": (
        "a,b\n1,0\n0,1\n",
        lambda path: {"model": {"kind": "halfspaces", "normals": path, "offsets": 3}},
    ),
}
SPLINTERS = [
    b"",
    b"0",
    b"-",
    b"9e99",
    b"e999",
    b"nan",
    b"\n",
    b",",
    b";",
    b'"',
    b"[",
    b"]",
    b"<",
    b"=",
    b" ",
    b"\xff",
    b"\0",
    b"null",
]
JUNK = [
    0,
    -1,
    1e308,
    -1e-320,
    10**40,
    float("nan"),
    float("inf"),
    True,
    "",
    "x",
    "\0",
    [],
    [[]],
    [1, "a"],
    [[1, 2], [3]],
    {},
    {"a": 1},
]


def survives(scenario):
    """Return true if the scenario gives outputs or an error message. Other errors propagate."""
    try:
        model = load(scenario).model
        return bool(model(model.inputs.median())) or True
    except RiskError as error:
        return bool(str(error))


@pytest.mark.parametrize("kind", FILES)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 9973), st.integers(0, 12), st.sampled_from(SPLINTERS)),
        min_size=1,
        max_size=3,
    ),
    cut=st.integers(0, 5),
)
def test_mangled_files(tmp_path, kind, edits, cut):
    data, scenario = FILES[kind][0].encode(), FILES[kind][1]
    for place, length, splinter in edits:
        start = place * 7919 % (len(data) + 1)
        data = data[:start] + splinter + data[start + length :] * bool(cut)
    (tmp_path / "file").write_bytes(data)
    assert survives(scenario(tmp_path / "file"))


def places(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize(
    "kind", [kind for kind in registry().offered("models") if kind != "command"]
)
@settings(max_examples=150)
@given(place=st.integers(0, 10**4), junk=st.sampled_from([*JUNK, None]))
def test_mangled_keys(kind, place, junk):
    table = tomllib.loads(registry().offered("models")[kind].template.read_text(encoding="utf-8"))
    parent, key = (found := list(places(table)))[place % len(found)]
    if junk is None:
        del parent[key]
    else:
        parent[key] = copy.deepcopy(junk)
    assert survives(table)
