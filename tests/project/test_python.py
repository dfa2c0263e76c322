"""The Python interface: what it accepts, how results show themselves, and its types."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aerorisk
from aerorisk.scenario.registry import registry
from aerorisk.testing import check_model
from helpers import NORMAL, ROOT, SCENARIOS, agrees, formula

QUICK = {"budget": 12_000, "precision": 0.02}
TWO_NORMALS = {"x": stats.norm(), "y": stats.norm()}


def total(x, y):
    return x + y


def test_both_kinds_of_scipy_distribution():
    inputs = {"x": stats.Normal(mu=1, sigma=3), "y": stats.norm(0, 4)}
    assert agrees(aerorisk.probability(total, inputs, above=21, **QUICK), stats.norm.sf(4))


def test_a_multivariate_normal_and_a_correlation_matrix_agree_with_the_exact_value():
    matrix, truth = np.array([[1, 0.5], [0.5, 1]]), stats.norm.sf(6 / np.sqrt(3))
    joint = {"v": stats.multivariate_normal([0, 0], matrix)}
    assert agrees(aerorisk.probability(lambda v: v.sum(axis=1), joint, above=6, **QUICK), truth)
    paired = aerorisk.probability(total, TWO_NORMALS, correlation=matrix, above=6, **QUICK)
    assert agrees(paired, truth)


def test_pandas_objects_as_data_and_as_outputs():
    values = pd.Series(np.random.default_rng(0).normal(10, 2, 400), index=range(5, 405))
    result = aerorisk.expectation(
        lambda x: pd.DataFrame({"double": 2 * x, "other": x}),
        {"x": {"distribution": "normal", "data": values}},
        output="double",
        budget=12_000,
    )
    assert result.estimate == pytest.approx(2 * values.mean(), rel=0.01)


def test_a_generator_and_an_estimator_instance():
    method = registry().offered("estimators")["importance"](shift=2.0)
    first, same, other = (
        aerorisk.probability(
            total, TWO_NORMALS, above=4, method=method, seed=np.random.default_rng(seed), **QUICK
        )
        for seed in (1, 1, 2)
    )
    assert first.estimate == same.estimate != other.estimate
    assert agrees(first, stats.norm.sf(4 / np.sqrt(2)))


def test_an_error_speaks_of_arguments():
    with pytest.raises(aerorisk.InputError, match="abov") as caught:
        aerorisk.probability(total, TWO_NORMALS, abov=4)
    assert "question" not in str(caught.value).partition(":")[0] and "[[" not in str(caught.value)


def test_a_result_shows_itself():
    result = aerorisk.probability(total, TWO_NORMALS, above=6, limit=1e-4, name="<b>", **QUICK)
    assert len(repr(result)) < 160 and "pass" in repr(result)
    assert "<table>" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert result.to_frame().loc[0, "estimate"] == result.estimate
    axes = result.plot()
    assert axes.get_yscale() == "log" and axes.lines
    plt.close(axes.figure)


def test_a_sweep_gives_a_frame_of_the_exact_values():
    found = aerorisk.sweep(
        SCENARIOS / "rayleigh-2.toml", {"question.0.above": np.array([3.0, 4.0])}, budget=12_000
    )
    assert list(found.to_frame()["estimate"]) == pytest.approx(np.exp([-4.5, -8]), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("name", ["limit-state", "conjunctions"])
def test_a_notebook_runs_in_a_real_kernel(name, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    nbclient.NotebookClient(
        notebook, resources={"metadata": {"path": ROOT / "notebooks"}}
    ).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    kinds = {kind for each in outputs for kind in each.get("data", ())}
    assert {"text/html", "image/png"} <= kinds


@pytest.mark.long
def test_a_users_script_passes_strict_type_checks(tmp_path):
    script = ROOT / "tests" / "support" / "typed_script.py"
    options = ["--strict", "--config-file=", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, script],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.long
def test_an_editor_completes_the_keywords():
    import jedi

    script = jedi.Script("import aerorisk\naerorisk.probability(f, inputs, ")
    assert {"above=", "at_least=", "budget="} <= {each.name for each in script.complete()}


def test_a_bare_series_is_not_taken_for_a_constant():
    inputs = {"strength": pd.Series([510.0, 520.0, 530.0]), "load": stats.norm(500, 5)}
    with pytest.raises(aerorisk.InputError, match="pandas series"):
        aerorisk.probability(lambda strength, load: strength - load, inputs, below=0)


def test_a_scalar_that_is_not_broadcast_mixes_no_rows():
    """Both of two strengths are below one load with a probability of exactly a third."""
    inputs = {"strength": {**NORMAL, "size": 2}, "load": NORMAL}
    result = aerorisk.probability(
        lambda strength, load: strength - load,
        inputs,
        below=0,
        components="all",
        method="monte-carlo",
        budget=4096,
    )
    assert result.estimate == pytest.approx(1 / 3, abs=4 * (2 / 9 / 4096) ** 0.5)


def test_a_function_in_place_of_a_scenario_is_explained():
    with pytest.raises(aerorisk.InputError, match="path or a mapping"):
        aerorisk.sweep(lambda x: x, {"inputs.x": [1, 2]})


def test_plotting_leaves_the_callers_figure_as_it_was():
    inputs = {"x": NORMAL, "y": NORMAL, "p": {"between": [0, 1]}}
    result = aerorisk.probability(lambda x, y, p: x + y + p, inputs, above=6, budget=20_000)
    titles = [each.title for each in result.figures() if each.draw]
    figure, panels = plt.subplots(len(titles), figsize=(6, 12))
    for title, panel in zip(titles, panels, strict=True):
        result.plot(title, ax=panel)
    assert tuple(figure.get_size_inches()) == (6, 12)
    assert all(panel.get_position().height < 1 / len(titles) for panel in figure.axes)
    plt.close(figure)


def test_the_conformance_kit_refuses_a_decreasing_distribution(plugin):
    class Mirrored(aerorisk.Distribution):
        def from_normal(self, u):
            return -u

    plugin("distributions", mirrored=Mirrored)
    with pytest.raises(AssertionError, match="not increasing"):
        check_model(formula("x", {"x": {"distribution": "mirrored"}}, above=3))


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("reduce", [np.mean, np.max, np.min, lambda x: x[0, 0]])
def test_a_reduction_without_an_axis_is_refused(reduce, size):
    inputs = {"strength": {**NORMAL, "size": size}, "load": NORMAL}
    with pytest.raises(aerorisk.ModelError, match="axis=1"):
        aerorisk.probability(lambda strength, load: reduce(strength) - load, inputs, below=-5)


def test_one_random_error_for_a_whole_batch_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(aerorisk.ModelError, match="same random error"):
        aerorisk.probability(lambda x: x + rng.normal(), {"x": NORMAL}, above=3)
