"""Common ways of writing scenarios and tables give the right answer or a clear error."""

import json
import resource

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import aerorisk
from aerorisk import Column, Formula, InputError, Table
from aerorisk.distributions.scipy_stats import ScipyDistribution
from aerorisk.reading.errors import unknown_name_error
from aerorisk.reading.remarks import remarks
from aerorisk.scenario.load import load
from helpers import NORMAL, SCENARIOS, TOML, agrees, codes, formula, process, solve

LOAD_AND_WIND = {"load": NORMAL, "wind": NORMAL | {"std": 2}}


def halfspaces(write, text, inputs, offsets=8):
    model = {"kind": "halfspaces", "normals": write("n.csv", text), "offsets": offsets}
    return {"model": model, "inputs": inputs}


@pytest.mark.parametrize(
    "text", ["wind,load\n1,0", "# Wind,Load\n1,0", "id;wind;load\n7;1;0", "load,wind\n0,1", "0,1"]
)
def test_named_columns_are_matched_by_name(write, text):
    assert agrees(solve(halfspaces(write, text, LOAD_AND_WIND), budget=2000), stats.norm.sf(4))


@pytest.mark.parametrize("header", [",a,b", ",0,1", '"Unnamed: 0",a,b'])
def test_a_row_index_is_not_read_as_data(write, header):
    scenario = halfspaces(write, f"{header}\n0,1.0,0.0\n1,0.0,1.0\n2,-1.0,0.0", {}, 4)
    assert agrees(solve(scenario, budget=2000), 9.5012e-5, 1e-4)


def test_rows_are_paired_by_their_labels(write):
    offsets = write("o.csv", "name,offset\nb,4\na,40")
    scenario = halfspaces(write, "name,load,wind\na,0,1\nb,1,0", LOAD_AND_WIND, offsets)
    assert agrees(solve(scenario, budget=2000), stats.norm.sf(4))
    assert Table.matrix("0,1,2\n1,0,0").shape == (2, 3)


def test_a_header_names_all_inputs_or_none(write):
    for text, cause in [
        ("wind,lod\n1,0", "one column of exactly"),
        ("a,offset\n1,0", "as offsets"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(halfspaces(write, text, LOAD_AND_WIND))
    assert "columns-in-order" in codes(solve(halfspaces(write, "a,b\n1,0", LOAD_AND_WIND)))


HEIGHT = Column("height_m", "height", Column.LENGTH, {"ground": "agl"}, "msl", "agl")


@given(
    power=st.integers(-2, 3),
    unit=st.sampled_from([("m", 1), ("ft", 0.3048), ("KM", 1e3)]),
    form=st.sampled_from(["Height ({} {})", "height_msl_{}_{}", "Mean height [x{} {}]"]),
)
def test_the_unit_and_multiplier_in_a_column_title_are_applied(power, unit, form):
    table = Table.parse(f"{form.format(10**power, unit[0])},other\n2,3", "other")
    assert table.take(HEIGHT).numbers == pytest.approx([2 * 10**power * unit[1]])
    assert table.unused() == ["other"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Height (m x 10),b\n1,2", "says 'm x 10', which is not understood"),
        ("Height above pad (m),b\n1,2", "not understood"),
        ("Height,b\n1,2", "has no unit"),
        ("height_m,Height (ft),b\n1,2,3", "say the same thing"),
        ("height_m,height_m,b\n1,2,3", "say the same thing"),
        ("Heights are AGL\nheight_m,b\n1,2", "line 1 says 'agl'"),
    ],
)
def test_an_unclear_column_title_is_rejected(text, cause):
    with pytest.raises(InputError, match=cause):
        Table.parse(text, "b").take(HEIGHT)


def test_units_may_have_a_row_of_their_own():
    assert Table.parse("Height,b\nkm,s\n1,2", "b").take(HEIGHT).numbers == [1000]


def test_rows_that_are_left_out_are_reported():
    with remarks() as notices:
        table = Table.parse("0,5\nheight_m,b\n# from the mast\n#10,6\n20,7", "b")
    assert len(table.rows) == 1 and [each.message[:6] for each in notices] == ["line 1", "line 4"]


def test_an_override_that_nothing_uses_is_refused(risk, write):
    path = write("s.toml", TOML.replace("[inputs]", "[inputs]\nk = 0").replace("+ y", "+ y + k"))
    assert "did you mean 'k'" in risk("assess", path, "--set", "inputs.K=2").stderr
    assert "unknown input 'z'" in risk("assess", path, "--set", "inputs.z=2").stderr
    done = risk("assess", path, "--set=inputs.z=2", "--set=model.expression=x+z", "--json")
    assert "inputs: k, y" in json.loads(done.stdout)["results"][0]["warnings"][0]["message"]


@pytest.mark.parametrize("frozen", [stats.poisson(3), stats.binom(200, 0.01), stats.rice(2)])
def test_far_tails_of_scipy(frozen):
    u = np.array([5.0, 7.0, 7.8, 9.0])
    x, tails = ScipyDistribution(frozen=frozen).from_normal(u), stats.norm.sf(u)
    if hasattr(frozen, "pmf"):
        assert (frozen.sf(x) <= tails).all() and (frozen.sf(x - 1) > tails).all()
    else:
        assert np.isfinite(x).all() and (np.diff(x) >= 0).all()


def test_a_far_poisson_probability():
    inputs = {"x": {"distribution": "scipy.poisson", "mu": 3}}
    assert agrees(solve(formula("x", inputs, above=24, budget=10_000)), 3.0724e-15, 1e-4)


def test_an_input_may_be_named_with_the_micro_sign():
    micro = "\N{MICRO SIGN}"
    assert agrees(solve(formula(micro, {micro: NORMAL}, above=4)), stats.norm.sf(4))
    found = aerorisk.probability(lambda μ: μ, {micro: NORMAL}, above=4)
    assert agrees(found, stats.norm.sf(4))


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("log10", -0.30103),
        ("asin", np.pi / 6),
        ("sign", 1),
        ("ln", -0.693147),
        ("erf", special.erf(0.5)),
    ],
)
def test_formula_functions_give_known_values(name, truth):
    assert Formula(f"{name}(x)", {"x": None})({"x": np.array([0.5])}, 1) == pytest.approx(
        truth, 1e-5
    )


@pytest.mark.parametrize(
    ("name", "known", "hint"),
    [
        ("maen", "mean", "did you mean 'mean'"),
        ("median", "mean", "; (known"),
        ("loguniform", "uniform", "; (known"),
        ("x2", "x1", "; (known"),
        ("altitude_km", "altitude_m", "is in m, so convert"),
        ("mass", "mass_kg", "is in kg, so convert"),
    ],
)
def test_a_spelling_hint_never_suggests_a_different_quantity(name, known, hint):
    assert hint in str(unknown_name_error("key", name, [known]))
    with pytest.raises(InputError, match=r"'sinc' \(known"):
        Formula("sinc(x)", {"x": None})


def test_markup_and_escape_codes_in_names_are_printed_as_text(risk, write):
    question = 'kind = "quantile"\nname = "rate [/s] \\u001b[2J"\nexceedance = [0.1, 0.01]'
    done = risk(
        "assess", write("s.toml", TOML.replace('kind = "probability"\nabove = 3', question))
    )
    assert done.stdout.count("rate [/s] ?[2J") == 2 and "\x1b" not in done.stdout


def test_check_accepts_a_model_that_fails_only_at_the_median(risk, write):
    assert "is valid" in risk("check", SCENARIOS / "watermark.toml").stdout
    assert risk("check", write("s.toml", TOML.replace("x + y", "sqrt(x) / y"))).exit_code == 1


@pytest.mark.parametrize(("size", "budget"), [(1, "1e9"), (10_000, "50000")])
def test_a_run_that_cannot_fit_in_memory_is_refused(write, size, budget):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    text = (
        TOML.replace("x + y", "sum(x)").replace("y = {", "#").replace("1 }", f"1, size = {size} }}")
    )
    words = "assess", write("s.toml", text), "--method=auto", "--budget", budget
    done = process(*words, preexec_fn=capped)
    assert done.returncode == 2 and "GB of memory" in done.stderr


def test_with_a_precision_the_budget_is_only_a_ceiling():
    assert solve(formula("x", above=4, precision=0.05, budget=10**12)).reliable


STRENGTH = {"strength": {"distribution": "lognormal", "mu": 6, "sigma": 0.1}}


def test_the_sensitivity_to_mu_is_stated_for_the_median():
    """The derivative of log Φ(-3) in mu is -32.8, and 1 - exp(-0.328) is 28%."""
    result = solve(formula("log(strength)", STRENGTH, below=5.7, budget=10_000))
    assert result.details["notes"][-1] == (
        "The answer is most sensitive to the median of strength: an increase of 1% lowers the "
        "probability by about 28%."
    )


@pytest.mark.parametrize(
    ("limit", "clause"),
    [
        (0.1, "the median of strength is 15% smaller"),
        (1e-9, "the median of strength were 35% larger"),
    ],
)
def test_the_critical_value_of_mu_is_stated_for_the_median(limit, clause):
    """The median changes by exp(0.1 (β - 3)) - 1: -15.8% at β = 1.28, and 35.0% at β = 6.00."""
    result = solve(formula("log(strength)", STRENGTH, below=5.7, limit=limit, budget=10_000))
    assert clause in result.details["notes"][-1]


def test_the_sensitivity_to_a_negative_mean_has_the_right_direction():
    """The derivative of log Φ(-3) in the mean is 3.28, and exp(0.328) - 1 is 39%."""
    inputs = {"x": NORMAL | {"mean": -10, "unit": "m"}}
    result = solve(formula("x", inputs, above=-7, budget=10_000))
    assert "an increase of 0.1 m raises the probability by about 39%" in result.details["notes"][-1]
