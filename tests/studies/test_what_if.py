"""Tests of sensitivity, ranges and fitted inputs against closed-form answers."""

import json
import math

import numpy as np
import pytest
import shapely
from scipy import optimize, stats

import aerorisk
from aerorisk import InputError
from aerorisk.densities.distribution_fits import FITS, anderson_darling
from aerorisk.scenario.build import parse_input
from aerorisk.scenario.load import load
from helpers import NORMAL, SCENARIOS, agrees, codes, formula, report_html, solve

Q = stats.norm.sf
XY = {"x": NORMAL, "y": NORMAL}


def between(low, high):
    return {"between": [low, high]}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def effects(result):
    return {(each["input"], each["parameter"]): each for each in result.details["sensitivity"]}


def test_an_event_seen_only_in_the_plain_samples_has_no_sensitivity():
    away = {"shift": -8, "scale": 0.1, "defensive": 0}
    result = solve(formula("x", {"x": NORMAL}, above=0, method="importance", options=away))
    assert result.interval[0] < 0.5 < result.interval[1] < 1 and not result.reliable
    assert "no-event" in codes(result) and "sensitivity" not in result.details


@pytest.mark.parametrize(
    ("name", "keys", "tail", "within"),
    [
        ("normal", {"mean": 3, "std": 2}, lambda mean, std: Q(12, mean, std), 0.05),
        ("normal", {"mean": 3, "cov": 0.7}, lambda mean, cov: Q(12, mean, mean * cov), 0.05),
        ("lognormal", {"mu": 1, "sigma": 0.3}, lambda mu, sigma: Q(math.log(12), mu, sigma), 0.05),
        (
            "weibull",
            {"shape": 2, "scale": 3},
            lambda shape, scale: math.exp(-((12 / scale) ** shape)),
            0.05,
        ),
        ("scipy.t", {"df": 9, "scale": 1.5}, lambda df, scale: stats.t.sf(12 / scale, df), 0.05),
        ("poisson", {"mean": 2}, lambda mean: stats.poisson.sf(12, mean), 0.05),
        ("uniform", {"low": 2, "high": 12.01}, lambda low, high: (high - 12) / (high - low), 0.12),
    ],
)
def test_derivatives_match_finite_differences(name, keys, tail, within):
    result = solve(formula("x", {"x": {"distribution": name, **keys}}, above=12))
    for key, value in keys.items():
        up, down = (tail(**keys | {key: value + step}) for step in (1e-6, -1e-6))
        assert effects(result)["x", key]["derivative"] == pytest.approx(
            (up - down) / 2e-6, rel=within
        )


def test_derivatives_under_a_correlation_and_for_a_vector():
    inputs = {"x": normal(0, 2), "y": NORMAL, "v": NORMAL | {"size": 3}}
    scenario = formula("x + y + sum(v)", inputs, above=14)
    found = effects(solve(scenario | {"correlation": [{"between": ["x", "y"], "value": 0.5}]}))
    density = stats.norm.pdf(14, 0, 10**0.5)
    assert found["x", "std"]["derivative"] == pytest.approx(density * 1.4 * 2.5, rel=0.05)
    assert found["v", "mean"]["derivative"] == pytest.approx(3 * density, rel=0.05)


@pytest.mark.parametrize(
    ("limit", "words", "far"),
    [(1e-5, "holds until", False), (1e-8, "met if", False), (0.01, "extrap", True)],
)
def test_the_parameter_value_at_which_the_verdict_changes(limit, words, far):
    result = solve(
        formula("x - y", {"x": normal(0, 0.8), "y": normal(5, 0.6)}, above=0, limit=limit)
    )
    found, index = effects(result), stats.norm.isf(limit)
    assert found["y", "mean"]["turns_at"] == pytest.approx(index, rel=0.01)
    if not far:
        assert found["x", "std"]["turns_at"] == pytest.approx(
            ((5 / index) ** 2 - 0.36) ** 0.5, rel=0.01
        )
    assert found["x", "std"]["extrapolated"] == far and words in result.details["notes"][-1]


def cantilever(x, y):
    stress = "R - 600*Y/(2.4522*3.8826**2) - 600*X/(2.4522**2*3.8826)"
    return formula(
        stress, {"R": normal(4e4, 2e3), "X": normal(x, 100), "Y": normal(y, 100)}, below=0
    )


def test_the_worst_and_best_cases_of_dakotas_cantilever():
    result = solve(cantilever(between(400, 600), between(800, 1200)), limit=0.05)
    worst, best = result.details["worst_case"], result.details["best_case"]
    assert (result.estimate, best["estimate"]) == pytest.approx((0.0804, 2.12e-6), rel=0.03)
    assert worst["parameters"] == {"inputs.X.mean": 600, "inputs.Y.mean": 1200}
    assert result.verdict == "fail" and result.calls <= 50_000 and best["reliable"]


@pytest.mark.long
def test_a_range_with_a_small_budget():
    result = solve(cantilever(between(400, 600), between(800, 1200)), budget=200)
    assert (
        result.reliable and result.calls <= 200 and result.estimate == pytest.approx(0.0804, 0.01)
    )
    result = solve(formula("x + a", {"x": NORMAL, "a": between(0, 1)}, above=5), budget=200)
    assert result.reliable and result.calls <= 200 and agrees(result, Q(4), 1e-3)


SIGNS = dict.fromkeys("abc", between(-1, 1))
RESONANCE = "load * {0} / hypot(1 - (f / 37)**2, {0} * f / 37)"
LOAD = {"load": normal(100, 10), "f": between(5, 200)}
WORST = {
    "inside": (formula("x + exp(-(c - 1.3)**2)", {"x": NORMAL, "c": between(0, 3)}, above=5), Q(4)),
    "narrow": (
        formula("x + exp(-500 * (c - 1.3)**2)", {"x": NORMAL, "c": between(0, 3)}, above=5),
        Q(4),
    ),
    "resonance": (
        formula(RESONANCE.format(0.1), LOAD, above=135),
        Q(135 * (1 - 0.0025) ** 0.5, 100, 10),
    ),
    "unseen": (
        formula(RESONANCE.format(0.04), LOAD, above=110),
        Q(110 * (1 - 0.0004) ** 0.5, 100, 10),
    ),
    "band": (
        formula("abs(x - 1.25)", {"x": normal(between(0, 4), 1)}, below=0.25),
        1 - 2 * Q(0.25),
    ),
    "other end": (formula("abs(x)", {"x": normal(between(-1.2, 1), 1)}, above=5), Q(3.8)),
    "hidden": (
        formula("max(x - 4.5, 30 * (y - 9 + 2*a + 2*b + 2*c))", XY | SIGNS, above=0),
        Q(3) + Q(4.5),
    ),
    "saddle": (formula("x + a * b * c", {"x": NORMAL} | SIGNS, above=5), Q(4)),
    "steps": (formula("x + a > 5", {"x": NORMAL, "a": between(-1, 1)}, above=0.5), Q(4)),
    "turning": (
        formula("x * cos(t) + 1.2 * y * sin(t)", XY | {"t": between(0, 2.5)}, above=5),
        Q(5 / 1.2),
    ),
    "threshold": (formula("x", above=between(4, 5)), Q(4)),
    "bound": (
        formula(
            "x", {"x": {"distribution": "uniform", "low": 0, "high": between(0.8, 1.001)}}, above=1
        ),
        0.001 / 1.001,
    ),
    "floor": (
        formula(
            "x", {"x": normal(1, between(1, 2))}, kind="quantile", exceedance=Q(4), tail="lower"
        ),
        -7,
    ),
    "mean": (
        formula(
            "x**2 + sin(c)", {"x": normal(1, between(1, 2)), "c": between(0, 2)}, kind="expectation"
        ),
        6,
    ),
    "count": (
        formula("", {"w": NORMAL}, above=12)
        | {
            "model": {
                "kind": "chain",
                "start": {"s": "0"},
                "step": {"s": "s + w"},
                "steps": between(5, 9),
            }
        },
        Q(4),
    ),
    "ten": (
        formula(
            "a + b + c + d - e",
            dict.fromkeys("abcde", normal(between(-0.2, 0.2), between(0.9, 1.1))),
            above=11,
        ),
        Q(10 / 1.1 / 5**0.5),
    ),
}


@pytest.mark.parametrize("name", WORST)
@pytest.mark.first(3)
def test_the_search_finds_the_worst_case(name):
    scenario, truth = WORST[name]
    result = solve(scenario)
    assert result.reliable and result.calls <= 50_000
    assert result.estimate == pytest.approx(truth, rel=0.04) and agrees(result, truth, 0.003)


@pytest.mark.long
def test_a_range_in_a_plugins_model(risk):
    def pc(radius):
        done = risk(
            "assess",
            SCENARIOS / "example.cdm",
            "--json",
            "--set",
            f"model.hard_body_radius_m={radius}",
        )
        return json.loads(done.stdout)["results"][0]

    ranged, largest = pc("{between=[5,20]}"), pc(20)
    assert ranged["reliable"] and ranged["estimate"] == pytest.approx(largest["estimate"], rel=0.02)


@pytest.mark.long
def test_a_zone_holds_for_all_parameter_values():
    keys = {"kind": "zone", "outputs": ["a", "b"], "exceedance": 1e-3}
    result = solve(
        formula(
            {"a": "x + c", "b": "y * k"}, XY | {"c": between(-5, 5), "k": between(1, 2)}, **keys
        )
    )
    zone, (x, y) = (
        shapely.geometry.shape(result.levels[0].geometry),
        np.random.default_rng(0).normal(size=(2, 10**6)),
    )
    escapes = [1 - shapely.contains_xy(zone, x + c, y * 2).mean() for c in (-5, 0, 5)]
    assert result.reliable and 0.5e-3 < max(escapes) < 1.13e-3


def test_a_search_that_cannot_converge_is_unreliable():
    inputs = {"x": NORMAL} | {f"c{k}": between(-1, 1) for k in range(30)}
    result = solve(
        formula(f"{'+'.join(inputs)} > 34", inputs, above=0.5, limit=1e-5), budget=10_000
    )
    assert result.verdict == "inconclusive" and result.calls <= 10_000


@pytest.mark.long
def test_different_values_of_a_constant_do_not_share_journalled_calls(write, tmp_path):
    write("m.py", "def f(x, c):\n    return x + c\n")
    scenario = formula("", {"x": NORMAL, "c": between(0, 1)}, above=5, budget=10_000)
    scenario["model"] = {"kind": "python", "function": f"{tmp_path / 'm.py'}:f"}
    first, again = (solve(scenario, out=tmp_path / "out") for _ in range(2))
    assert agrees(first, Q(4)) and first == again


@pytest.mark.parametrize(
    ("inputs", "keys", "message"),
    [
        ({"x": normal(between(2, 1), 1)}, {}, r"inputs.x.mean.between is reversed; write \[1, 2\]"),
        ({"x": normal(0, between(0, 1))}, {}, "inputs.x.std must be positive"),
        ({"x": normal({"between": [1]}, 1)}, {}, r"must be \[low, high\]"),
        ({"x": NORMAL}, {"limit": between(0, 1)}, "only a threshold"),
        ({"x": normal(between(0, 1), 1)}, {"budget": 60}, "needs a budget of at least"),
    ],
)
def test_invalid_ranges_are_refused(inputs, keys, message):
    with pytest.raises(InputError, match=message):
        solve(formula("x", inputs, above=3, **keys))


@pytest.fixture
def coupons(write):
    def coupons(text, name="normal", **keys):
        text = text if isinstance(text, str | bytes) else "s\n" + "\n".join(map(str, text))
        return {"distribution": name, "data": str(write("coupons.csv", text)), **keys}

    return coupons


@pytest.mark.parametrize("count", [10, 30, 100])
@pytest.mark.first(1)
def test_a_fitted_normal_gives_the_noncentral_t_limits(coupons, count):
    x = np.random.default_rng(count).normal(100, 5, count)
    result = solve(formula("s", {"s": coupons(x)}, below=83))
    t = (x.mean() - 83) / x.std(ddof=1) * count**0.5
    centres = [
        optimize.brentq(lambda d, q=q: stats.nct.cdf(t, count - 1, d) - q, 0, 2 * t)
        for q in (0.025, 0.975)
    ]
    assert result.reliable
    assert result.estimate == pytest.approx(Q(t / count**0.5), rel=0.01)
    assert result.interval == pytest.approx(Q(np.array(centres) / count**0.5), rel=0.04)


def test_a_failure_mode_that_appears_only_at_the_confidence_limit_of_a_fit(coupons):
    x = stats.zscore(np.random.default_rng(1).normal(size=8), ddof=1)
    result = solve(
        formula("max(x - 4.5, 20 * (s - 7))", {"x": NORMAL, "s": coupons(x)}, above=0, limit=1e-5)
    )
    assert result.estimate == pytest.approx(Q(4.5), rel=0.02)
    assert result.interval[1] > 2e-4 and result.verdict == "inconclusive"


SOURCES = {
    "normal": stats.norm(3, 2),
    "lognormal": stats.lognorm(0.5),
    "weibull": stats.weibull_min(3),
    "gumbel": stats.gumbel_r(),
    "gamma": stats.gamma(4),
    "exponential": stats.expon(),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.long
def test_fits_cover_an_extreme_quantile_and_are_seldom_wrongly_rejected(name):
    """Over 400 data sets, the standard error is 1.1% for a rate of 95%, and 0.5% for one of 1%."""
    rng, far, covered, alarms = np.random.default_rng(0), np.array([3.7]), 0, 0
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    for _ in range(400):
        fit = FITS[name](SOURCES[name].rvs(12, random_state=rng))
        tables = [
            fit.point_estimate,
            *(fit.parameters_at(1.96 * np.array([np.cos(a), np.sin(a)])) for a in turns),
        ]
        laws = [parse_input({"distribution": name, **each}, "").distribution for each in tables]
        ends = [each.from_normal(far)[0] for each in laws]
        covered += min(ends) < SOURCES[name].isf(Q(3.7)) < max(ends)
        alarms += anderson_darling(laws[0].to_normal(fit.values)) > fit.critical_value()
    assert 0.9 < covered / 400 < 0.99 and alarms / 400 < 0.03


@pytest.mark.parametrize(
    ("name", "family"), [("weibull", stats.weibull_min), ("gamma", stats.gamma)]
)
def test_maximum_likelihood_against_scipy(name, family):
    x = family(3, scale=50).rvs(40, random_state=0)
    shape, _, scale = family.fit(x, floc=0)
    assert FITS[name](x).point_estimate == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


def test_a_poor_fit_and_correlated_columns_give_warnings(coupons):
    x = np.random.default_rng(0).lognormal(size=60)
    assert [each.code for each in load(formula("s", {"s": coupons(x)}, above=9)).notices] == [
        "poor-fit"
    ]
    text = "a,b\n" + "\n".join(f"{v},{v + k % 3 / 9}" for k, v in enumerate(np.log(x)))
    scenario = formula("a + b", {name: coupons(text, column=name) for name in "ab"}, above=9)
    assert [each.unreliable for each in load(scenario).notices] == [True]
    assert not load(scenario | {"correlation": [{"between": ["a", "b"], "value": 0.9}]}).notices


@pytest.mark.parametrize(
    "text",
    [
        "s\n1.5\n2\n\n3\n4\n9.5\n",
        "Tests\r\nS\r\n(MPa)\r\n1,5\r\n2\r\n3\r\n4\r\n9,5".encode("utf-16"),
        "id;lab;who;s\n1;A;x;1,5\n2;A;x;2\n3;B;x;3\n4;B;y;4\n5;B;y;9,5\n6;B;y;\n",
        "unit,who,s\nmin,Max,1.5\nmin,SD,2\nmin,Al,3\nmin,Max,4\nmin,Ed,9.5\n",
        "s\nMPa\n1.5\n2\n3\n4\n9.5\n",
        "id,s\n1,1.5\n2,2\n3,3\n4,4\n5,9.5\n",
    ],
)
def test_data_tables_in_common_formats_are_read(coupons, text):
    (measured,) = load(
        formula("s", {"s": coupons(text, column="s")}, above=9)
    ).epistemic.fits.values()
    assert measured.fit.values.tolist() == [1.5, 2, 3, 4, 9.5]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ([1, 2, 3], "normal", r"too few values to fit \(3\)"),
        ([1, 2, 3, "broke", 4, 5], "normal", "line 5.*'broke' is not a number"),
        ([1, 2, 3, "n/a", 4, 5], "normal", "line 5.*is not a number"),
        ([">5", 2, 3, 1, 4, 5], "normal", "line 2.*is not a number"),
        ([1, 2, 3, 0, 5], "weibull", "line 5.*is not positive"),
        ([2] * 6, "normal", "almost all equal"),
        ([1, 2, 3, 4, 5], "uniform", "only these can be fitted"),
        ("id,s\na,1\nb,2\nc,3\nd,4\ne,5\nMean,3\n", "normal", "line 7 is a summary"),
        ("id,s\na,1\nb,2\nc,3\nd,4\ne,5\nStd. dev. (MPa),1.6\n", "normal", "line 7 is a summary"),
        ([1, 2, 3, 4, 5, "", 15], "normal", "line 8 is a summary"),
        ("id,t\n1,1\n2,2\n", "normal", "no column 's'"),
    ],
)
def test_invalid_data_is_refused(coupons, text, name, message):
    with pytest.raises(InputError, match=message):
        load(formula("s", {"s": coupons(text, name, column="s")}, above=9))


@pytest.mark.parametrize(
    "text", ["s\n380*\n1\n2\n3\n4\n5", "380*\n1\n2\n3\n4\n5", "s\nbroke\n1\n2\n3\n4\n5"]
)
def test_an_invalid_first_value_is_not_taken_for_a_header(coupons, text):
    with pytest.raises(InputError, match="is not a number"):
        load(formula("s", {"s": coupons(text)}, above=9))


def test_the_report_of_ranges_and_fits(tmp_path):
    (result,) = aerorisk.assess(SCENARIOS / "bracket.toml", out=tmp_path).results
    page = report_html(tmp_path)
    assert result.verdict == "pass" and not codes(result)
    for words in (
        "Probability plot",
        "Worst and best cases",
        "between 8000 and 9000",
        "Sensitivity",
    ):
        assert words in page


@pytest.mark.parametrize("width", [0.001, 0.002])
def test_the_interval_covers_a_range_too_narrow_to_justify_another_run(width):
    scenario = formula("x + b", above=4.3)
    scenario["inputs"] = {"x": NORMAL, "b": {"between": [0, width]}}
    assert solve(scenario).interval[1] > stats.norm.sf(4.3 - width) * (1 - 1e-4)


@pytest.mark.parametrize("measure", ["pearson", "kendall"])
def test_the_verdict_may_depend_on_a_correlation(measure):
    """x - y has the variance 2 - 2ρ, and Kendall's tau is 2 asin(ρ) / π."""
    stated = (lambda rho: rho) if measure == "pearson" else lambda rho: 2 * np.arcsin(rho) / np.pi
    pair = {"between": ["x", "y"], "value": float(stated(0.92)), "measure": measure}
    scenario = formula("x - y", XY, above=2, limit=1e-6) | {"correlation": [pair]}
    details = solve(scenario, budget=10_000).details
    (effect,) = (each for each in details["sensitivity"] if each["parameter"] == "correlation")
    turning = stated(1 - 2 / stats.norm.isf(1e-6) ** 2)
    assert effect["turns_at"] == pytest.approx(turning, abs=5e-4)
    assert "the correlation of x and y is 0." in details["depends_on"]
