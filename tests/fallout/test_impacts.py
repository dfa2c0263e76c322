"""The ground risk of an outside simulator, of a file of impacts, and of a plugin's own model."""

import json

import numpy as np
import pytest
from scipy import stats

import aerorisk
import generated_falls as falls
from aerorisk import InputError, Inputs, RiskError
from aerorisk.scenario.load import load
from aerorisk_fallout import Chart, GroundSpec, ImpactModel, Impacts, Landings, Schedule
from helpers import NORMAL, agrees, codes, report_html, solve

ORIGIN = {"latitude_deg": 0.0, "longitude_deg": 0.0}
CHART = Chart(0.0, 0.0)
SIGMA_M, AREA_M2 = 500, 4
OFFSETS = {"impact_east_m": f"{SIGMA_M} * a", "impact_north_m": f"{SIGMA_M} * b"}


def town(east_m, radius_m, people=1000):
    ((longitude, latitude),) = CHART.to_globe(np.array([[east_m, 0.0]]))
    row = f"Town,{latitude:.9f},{longitude:.9f},{people},{radius_m}"
    return f"name,lat,lon,population,radius_m\n{row}\n"


def hit_probability(east_m, radius_m, sigma_m=SIGMA_M):
    return stats.ncx2.cdf((radius_m / sigma_m) ** 2, 2, (east_m / sigma_m) ** 2)


def casualties(east_m, radius_m, people=1000, sigma_m=SIGMA_M):
    return hit_probability(east_m, radius_m, sigma_m) * AREA_M2 * people / (np.pi * radius_m**2)


def peak(distance_m):
    return AREA_M2 * np.exp(-((distance_m / SIGMA_M) ** 2) / 2) / (2 * np.pi * SIGMA_M**2)


def scenario(*questions, outputs=OFFSETS, inputs=None, **keys):
    model = {"kind": "impacts", "origin": ORIGIN, "casualty_area_m2": AREA_M2}
    if "file" not in keys:
        model["simulator"] = {"kind": "expression", "outputs": outputs}
        inputs = {"a": NORMAL, "b": NORMAL} | (inputs or {})
    model = {key: value for key, value in (model | keys).items() if value is not None}
    return {"model": model, "inputs": inputs or {}, "question": list(questions)}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.first(2)
def test_generated_arrangements_flown_by_a_function(seed, tmp_path):
    model, *truths = falls.case(seed, tmp_path)
    asked = falls.outside(model) | {"question": [falls.CASUALTIES, falls.INDIVIDUAL]}
    for result, truth in zip(aerorisk.assess(asked, budget=30_000).results, truths, strict=True):
        assert result.reliable and result.estimate == pytest.approx(truth, rel=0.05)


def test_a_thousand_calls_give_a_useful_answer():
    zone = {"kind": "zone", "outputs": ["east_m", "north_m"], "exceedance": 0.03}
    asked = scenario(falls.CASUALTIES, falls.INDIVIDUAL, zone, population=town(1200, 100))
    collective, individual, area = aerorisk.assess(asked, budget=1000).results
    for result, truth in ((collective, casualties(1200, 100)), (individual, peak(1100))):
        assert result.reliable and result.calls <= 1000 and agrees(result, truth)
        assert result.estimate == pytest.approx(truth, rel=0.25)
    ellipse_m2 = -2 * np.log(0.03) * np.pi * SIGMA_M**2
    assert area.reliable and area.levels[0].area == pytest.approx(ellipse_m2, rel=0.1)


def test_probability_energy_and_casualty_area():
    outputs = OFFSETS | {
        "impact_energy_j": "where(c > 0, 500, 10)",
        "casualty_area_m2": "8 + 0 * c",
    }
    keys = {"population": town(300, 800), "probability": 0.01, "casualty_area_m2": None}
    given = {"kind": "conditional-casualties"}
    asked = scenario(falls.CASUALTIES, given, outputs=outputs, inputs={"c": NORMAL}, **keys)
    total, conditional = aerorisk.assess(asked, budget=10_000).results
    assert agrees(total, 0.01 * casualties(300, 800)) and agrees(conditional, casualties(300, 800))


@pytest.mark.long
def test_a_simulators_calls_are_journalled_and_its_report_is_whole(write, risk, tmp_path):
    write(
        "drone.py",
        "def fall(a, b):\n"
        "    with open(__file__ + '.log', 'a') as log: log.write('.' * len(a))\n"
        "    return {'impact_latitude_deg': 0.005 * a, 'impact_longitude_deg': 0.005 * b}\n",
    )
    write("town.csv", town(900, 300))
    path = write(
        "drone.toml",
        '[model]\nkind = "impacts"\npopulation = "town.csv"\ncasualty_area_m2 = 0.01\n'
        '[model.simulator]\nkind = "python"\nfunction = "drone.py:fall"\n[inputs]\n'
        + "".join(f'{name} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for name in "ab"),
    )
    words = "assess", path, "--budget=1000", "--out", tmp_path / "out", "--json"
    first = risk(*words, "--workers=2")
    calls = len((tmp_path / "drone.py.log").read_text())
    second = risk(*words)
    assert first.exit_code == 0 and calls <= 3001
    assert len((tmp_path / "drone.py.log").read_text()) == calls
    estimates = [
        [each["estimate"] for each in json.loads(run.stdout)["results"]] for run in (first, second)
    ]
    assert estimates[0] == estimates[1]
    assert {"zones-zones.kml", "zones-notices.txt"} <= {
        each.name for each in (tmp_path / "out").iterdir()
    }
    page = report_html(tmp_path / "out")
    assert 'alt="Map"' in page and "450.101(a)(1)(i)" in page and "is missing" not in page


BALLISTIC = {
    "impact_east_m": f"where(c > 2.5, 1500 + 5 * a, {SIGMA_M} * a)",
    "impact_north_m": f"where(c > 2.5, 5 * b, {SIGMA_M} * b)",
}


@pytest.mark.parametrize("budget", [1000, 20_000])
def test_a_failed_parachute_that_lands_on_a_house(budget):
    questions = falls.CASUALTIES | {"limit": 1e-5}, falls.INDIVIDUAL | {"limit": 1e-5}
    asked = scenario(
        *questions, outputs=BALLISTIC, inputs={"c": NORMAL}, population=town(1500, 20, 4)
    )
    collective, individual = aerorisk.assess(asked, budget=budget).results
    assert collective.verdict != "pass" and individual.verdict != "pass"
    if budget > 1000:
        assert agrees(collective, stats.norm.sf(2.5) * casualties(0, 20, 4, 5))


def test_a_seeded_simulator_is_sampled_plainly():
    def fall(seed):
        east, north = SIGMA_M * np.random.default_rng(seed).normal(size=2)
        return {"impact_east_m": east, "impact_north_m": north}

    simulator = {"kind": "python", "function": fall, "vectorized": False}
    asked = scenario(falls.CASUALTIES, simulator=simulator, population=town(600, 30))
    result = solve(asked | {"inputs": {"seed": {"distribution": "seed"}}}, budget=3000)
    assert result.method == "kernel-density" and agrees(result, casualties(600, 30))


@pytest.fixture
def points(write):
    offsets = SIGMA_M * np.random.default_rng(5).normal(size=(2000, 2))

    def points(header="east_m,north_m", values=offsets):
        return str(
            write("points.csv", "\n".join([header, *(f"{a:.9f},{b:.9f}" for a, b in values)]))
        )

    points.offsets = offsets
    return points


def test_a_file_gives_the_same_risks_in_either_coordinates(points):
    keys = {"population": town(600, 30)}
    questions = falls.CASUALTIES, falls.INDIVIDUAL
    offsets = aerorisk.assess(scenario(*questions, file=points(), **keys)).results
    path = points("Longitude (deg),Latitude (deg)", CHART.to_globe(points.offsets))
    degrees = aerorisk.assess(scenario(*questions, file=path, origin=None, **keys)).results
    for first, second, truth in zip(
        offsets, degrees, (casualties(600, 30), peak(570)), strict=True
    ):
        assert first.reliable and agrees(first, truth) and first.interval[1] < 2 * truth
        assert second.estimate == pytest.approx(first.estimate, rel=0.01)


@pytest.mark.long
def test_a_file_claims_nothing_rarer_than_its_points(points):
    contour = {"kind": "contour", "target_area_m2": 100}
    asked = scenario(
        falls.CASUALTIES | {"limit": 1e-6},
        {"output": "distance_m", "above": 4000, "limit": 1e-4},
        contour | {"probability": 1e-9},
        contour | {"probability": 1e-5},
        file=points(),
        population=town(4000, 300),
    )
    far_town, far_out, rare, common = aerorisk.assess(asked).results
    assert far_town.verdict == far_out.verdict == "inconclusive" and "more-runs" in codes(rare)
    height = (10 + 2 - 0.6) ** 2 / (2 * np.pi * SIGMA_M**2)
    assert common.reliable and agrees(common, np.log(height / 1e-5) * 2 * np.pi * SIGMA_M**2)


@pytest.mark.parametrize("name", ["rocketpy_mc_impacts.csv", "rocketpy_mc_first200.outputs.txt"])
def test_rocketpys_own_files(reference, name):
    origin = {"latitude_deg": 39.3897, "longitude_deg": -8.288964}
    path = str(reference / "fallout" / name)
    result = solve(scenario({"output": "distance_m", "above": 2500}, file=path, origin=origin))
    table = np.loadtxt(reference / "fallout/rocketpy_mc_impacts.csv", delimiter=",", skiprows=1)
    share = np.mean(np.hypot(*table[: result.calls, :2].T) > 2500)
    assert result.reliable and result.estimate == pytest.approx(share, abs=0.005)


CIRCLE = ORIGIN | {"radius_m": 5000}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"outputs": {"y": "a + b"}}, "no impact point among y"),
        ({"simulator": {"kind": "python", "function": lambda a, b: a}}, "no impact point"),
        (
            {
                "outputs": {"impact_latitude_deg": "95 + a", "impact_longitude_deg": "b"},
                "origin": None,
            },
            "is 95, which is not from -90 to 90",
        ),
        ({"origin": None}, "say from where"),
        ({"casualty_area_m2": None}, "needs a casualty area"),
        ({"cleared": [CIRCLE]}, "cover all the people"),
        ({"simulator": {"function": "f.py:f"}}, "kind is missing"),
    ],
)
def test_refusals_name_the_cause(keys, cause):
    with pytest.raises(RiskError, match=cause):
        solve(scenario(falls.CASUALTIES, population=town(600, 30), **keys), budget=1000)


def test_a_bad_file_names_the_cause(points):
    with pytest.raises(InputError, match="has 12 impact point"):
        solve(scenario(file=points(values=points.offsets[:12])))
    with pytest.raises(InputError, match=r"line \d+: impact_latitude_deg is .* not from -90"):
        solve(scenario(file=points("lat,lon")))


def test_a_range_over_a_key_of_the_model():
    keys = {"population": town(300, 800), "casualty_area_m2": {"between": [1, AREA_M2]}}
    result = solve(scenario(falls.CASUALTIES, **keys), budget=40_000)
    assert result.reliable and result.estimate == pytest.approx(casualties(300, 800), rel=0.02)


class Scatter(ImpactModel):
    def __init__(self, inputs: Inputs, ground):
        self.inputs = inputs
        self.declare(CHART, ground, Schedule.single(probability=0.1, pieces=3))

    def land(self, x, strata, time_fractions, stop_altitude_m=None):
        longitudes, latitudes = CHART.to_globe(SIGMA_M * x).T
        return Landings(latitudes, longitudes, np.full(len(x), AREA_M2), np.ones(len(x), bool))


class ScatterSpec(GroundSpec):
    """A normal scatter."""

    def build(self, context):
        return Scatter(context.inputs, self.build_ground(context))


def test_a_plugins_model_needs_only_the_protocol(plugin):
    plugin("models", scatter=ScatterSpec)
    model = {"kind": "scatter", "population": town(1500, 50)}
    asked = {"model": model, "inputs": {"a": NORMAL, "b": NORMAL}, "question": [falls.CASUALTIES]}
    assert isinstance(load(asked).model, Impacts)
    assert agrees(solve(asked, budget=10_000), 0.3 * casualties(1500, 50))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.first(1)
@pytest.mark.parametrize("budget", [1000, 20_000])
def test_a_cluster_that_is_only_a_few_times_as_risky_as_the_main_scatter(budget, seed):
    """The risk is 2e-6 in the cluster, and 3.5e-7 at the centre of the other 99% of the falls."""
    outputs = {
        "impact_east_m": "where(c > 2.326, 700 + 15.6 * a, 151 * a)",
        "impact_north_m": "where(c > 2.326, 15.6 * b, 151 * b)",
        "casualty_area_m2": "where(c > 2.326, 6, 1)",
    }
    people = town(100, 150) + town(700, 60).partition("\n")[2]
    questions = falls.INDIVIDUAL | {"limit": 1e-6}, {"kind": "contour", "probability": 1e-6}
    keys = {"population": people, "probability": 0.05}
    asked = scenario(*questions, outputs=outputs, inputs={"c": NORMAL}, **keys)
    risk, contour = aerorisk.assess(asked, budget=budget, seed=seed).results
    assert risk.verdict != "pass" and (contour.estimate > 500 or not contour.reliable)
