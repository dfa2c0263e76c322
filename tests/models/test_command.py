import psutil
import pytest

from aerorisk import InputError, ModelError
from aerorisk.models.command.deck import Reading
from aerorisk.models.isolate import CallError
from aerorisk.scenario.load import load
from helpers import SCENARIOS, formula, solve
from solvers import SCENARIO, SOLVER


@pytest.fixture
def solver(write, tmp_path):
    write("solver.py", SOLVER)
    return lambda mode, keys="": write(
        "s.toml", SCENARIO.format(mode=mode, keys=keys, folder=tmp_path)
    )


def expected(text="x", invalid="stop"):
    return solve(formula(text, invalid=invalid, above=1), method="monte-carlo", budget=100)


@pytest.mark.parametrize(
    ("mode", "keys"), [("plain", "batch_size = 30"), ("banner", ""), ("flaky", "")]
)
def test_a_solver_gives_the_same_result_as_the_formula(solver, mode, keys):
    assert solve(solver(mode, keys)).interval == expected().interval


@pytest.mark.parametrize(
    ("mode", "reason"),
    [
        ("crash", "status 1; its standard error ends: negative pivot"),
        ("short", "0 rows for 1 samples"),
        ("extra", "2 rows for 1 samples"),
        ("garbage", "where a row of numbers was expected"),
        ("flood", "more than the limit"),
        pytest.param("hang", "timed out", marks=pytest.mark.long),
    ],
)
@pytest.mark.first(1)
def test_failing_samples_are_isolated_and_follow_the_invalid_policy(solver, tmp_path, mode, reason):
    size, timeout_s = (2, 0.7) if mode == "hang" else (8, 60)
    keys = f"batch_size = {size}\nretries = 0\ntimeout_s = {timeout_s}\n"
    with pytest.raises(ModelError, match=rf"failed at x = 2\.\d+, unused = 3.0: .*{reason}"):
        solve(solver(mode, keys))
    result, truth = (
        solve(solver(mode, keys + 'invalid = "no-event"')),
        expected("x + 0 * sqrt(2 - x)", "no-event"),
    )
    assert result.estimate == truth.estimate
    assert result.details["invalid"]["calls"] == truth.details["invalid"]["calls"] > 0
    assert not [
        each
        for each in psutil.process_iter(["cmdline"])
        if str(tmp_path) in (each.info["cmdline"] or ())
    ]


def test_a_solver_that_hangs_is_stopped(solver):
    with pytest.raises(ModelError, match="timed out"):
        solve(solver("hang", "batch_size = 100\nretries = 0\ntimeout_s = 0.2\n"))


def test_arguments_are_not_passed_through_a_shell(solver, tmp_path):
    assert solve(solver("$(touch made); touch made")).reliable and not (tmp_path / "made").exists()


def test_the_deck_and_the_stream_agree():
    stream, deck = (load(SCENARIOS / f"heat-shield{end}.toml").model for end in ("", "-deck"))
    x = stream.inputs.median() * [[1], [1.1]]
    assert deck(x)["peak_k"] == pytest.approx(stream(x)["peak_k"], rel=1e-7)


def test_a_partial_or_ambiguous_match_in_solver_output_is_refused(tmp_path):
    assert Reading(pattern=r"T= *(\S+)", match="last").value(tmp_path, "T= 1\nT= 1.5D+03") == 1500
    for pattern, text in [
        (r"T=([\d.]+)", "T=1.5E+03"),
        (r"T=(\S+)", "T=1 T=2"),
        (r"T=(\S+)", "T=****"),
    ]:
        with pytest.raises(CallError):
            Reading(pattern=pattern).value(tmp_path, text)


def test_a_missing_program_is_bad_input():
    with pytest.raises(InputError, match="not a program"):
        solve(
            formula("x", above=1) | {"model": {"kind": "command", "command": ["no-such-solver -v"]}}
        )


@pytest.mark.parametrize("command", ["assess", "check", "compare"])
@pytest.mark.parametrize("model", ['kind = "python"', 'kind = "lipschitz"\nconstant = 1'])
def test_no_code_refuses_before_anything_runs(risk, write, tmp_path, command, model):
    write("m.py", f"open({str(tmp_path / 'ran')!r}, 'w')")
    text = (
        f'[model]\n{model}\nfunction = "m.py:f"\n[inputs]\nx = '
        f'{{ distribution = "uniform", low = 0, high = 1 }}'
    )
    done = risk(command, write("s.toml", text), "--no-code")
    assert done.exit_code == 2 and "--no-code" in done.stderr and not (tmp_path / "ran").exists()
