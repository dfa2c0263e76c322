import csv
import hashlib
import json
import math
import shutil
from dataclasses import replace

import pytest

import aerorisk
from aerorisk.core.wording import margin, small_change
from aerorisk.report.markup import _keep_numbers_whole
from aerorisk.report.operation import result_text
from aerorisk.report.package import write_package
from aerorisk.report.parameters import _describe_effect
from aerorisk.scenario.load import load
from aerorisk.studies.run import run
from helpers import NORMAL, SCENARIOS, TOML, formula, report_html, solve

HOSTILE = (
    '=1+1 <script>document.title="x"</script><img src="http://127.0.0.1:9/a"> $\\frac{$ {{7*7}} '
    + "W" * 120
)


@pytest.fixture(scope="module")
def browser():
    playwright, chromium = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )


def open_report(browser, path):
    """Open a report, and check that it loads nothing, logs nothing and fits a phone and A4."""
    page, requests, problems = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.goto(path.as_uri())
    for width, media in ((320, "screen"), (658, "print"), (794, "screen")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [
        path.as_uri()
    ] and not problems
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return page


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("example.cdm", {"The encounter plane", "Collision rate over time", "Exceedance curve"}),
        ("rayleigh-20.toml", {"Exceedance curve"}),
        pytest.param("island.toml", {"Map"}, marks=pytest.mark.long),
        ("lipschitz-peaked.toml", {"Bounds against calls", "The cubes"}),
    ],
)
@pytest.mark.first(1)
def test_reports_in_a_browser(browser, tmp_path, name, figures):
    assessment = aerorisk.assess(SCENARIOS / name, budget=10_000, out=tmp_path)
    page = open_report(browser, tmp_path / "report.html")
    assert page.locator("h2").all_inner_texts() == [
        "Warnings",
        "Assumptions and inputs",
        "Method",
        "Evidence",
        "Provenance",
    ]
    assert figures <= set(page.evaluate("[...document.images].map(image => image.alt)"))
    assert page.inner_text(".headline").lower().startswith(assessment.verdict or "no verdict")
    assert hashlib.sha256((SCENARIOS / name).read_bytes()).hexdigest() in page.inner_text("body")
    assert json.loads((tmp_path / "result.json").read_text()) == assessment.to_dict()


def write_hostile_report(out):
    model = {"kind": "expression", "outputs": {HOSTILE: "x[0]", "b": "x[1]"}}
    questions = [
        {"name": HOSTILE, "kind": "zone", "outputs": [HOSTILE, "b"], "exceedance": 0.1},
        {"name": "@b", "output": "b", "below": -9},
    ]
    inputs = {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": 2}}
    aerorisk.assess(
        {"title": HOSTILE, "model": model, "inputs": inputs, "question": questions},
        method="monte-carlo",
        budget=4000,
        out=out,
    )


def test_markup_in_names_is_escaped_in_the_report(browser, tmp_path):
    write_hostile_report(tmp_path)
    page = open_report(browser, tmp_path / "report.html")
    assert page.title() == page.inner_text("h1") == HOSTILE and not page.locator("script").count()


def test_names_cannot_become_formulas(tmp_path):
    write_hostile_report(tmp_path)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [(row["title"], row["name"]) for row in rows] == [
        (f"'{HOSTILE}", f"'{HOSTILE}"),
        (f"'{HOSTILE}", "'@b"),
    ]


def store(risk, folder):
    (path := folder / "s.toml").write_text(TOML)
    done = risk("assess", path, "--out", folder / "out", "--seed=3", "--set", "inputs.x.std=2")
    assert done.exit_code == 0
    return folder / "out" / "result.json"


@pytest.fixture
def stored(risk, tmp_path):
    return store(risk, tmp_path)


@pytest.fixture(scope="module")
def original(risk, tmp_path_factory):
    return store(risk, tmp_path_factory.mktemp("original")).parent


def test_verify_reproduces_a_result_also_after_its_scenario_is_moved(risk, stored, tmp_path):
    assert risk("verify", stored).stdout.splitlines() == [
        "The result reproduces.",
        f"The scenario that was run is {tmp_path / 's.toml'}.",
        "The package's files match their hashes. The report and the tables were regenerated from "
        "the result and compared, apart from images and calls.csv.",
        "Override: seed = 3.",
        "Override: inputs.x.std = 2.",
    ]
    (tmp_path / "s.toml").rename(tmp_path / "other.toml")
    assert "--scenario" in risk("verify", stored).stderr
    (tmp_path / "other.toml").rename(stored.with_name("s.toml"))
    assert risk("verify", stored.parent).exit_code == 0


def test_verify_reports_each_kind_of_change(risk, stored, tmp_path):
    stored = stored.rename(stored.with_stem("alone"))
    record = json.loads(stored.read_text())
    record["provenance"]["versions"]["numpy"] = "0.1"
    stored.write_text(json.dumps(record))
    done = risk("verify", stored)
    assert done.exit_code == 0 and "Version: numpy was 0.1" in done.stdout
    (tmp_path / "s.toml").write_text(TOML + "# edited")
    done = risk("verify", stored)
    assert (
        done.exit_code == 1
        and "File: s.toml has changed" in done.stdout
        and "Number" not in done.stdout
    )
    record["provenance"]["versions"].pop("numpy")
    record["results"][0]["interval"][1] *= 0.999
    stored.write_text(json.dumps(record))
    assert "Number: results[0].interval[1] was" in risk("verify", stored).stdout


def edit_result(path, change):
    record = json.loads(path.read_text())
    change(record)
    old_hash = hashlib.sha256(path.read_bytes()).hexdigest()
    path.write_text(result_text(record))
    if (page := path.with_name("report.html")).exists():
        new_hash = hashlib.sha256(path.read_bytes()).hexdigest()
        page.write_bytes(page.read_bytes().replace(old_hash.encode(), new_hash.encode()))
    rehash(path.parent)


def rehash(folder, *more):
    """Rewrite the manifest to match the files, as someone hiding an edit would."""
    if (sums := folder / "SHA256SUMS").exists():
        names = [*(line[66:] for line in sums.read_text().splitlines()), *more]
        paths = {name: folder / name for name in names if (folder / name).exists()}
        found = {name: hashlib.sha256(p.read_bytes()).hexdigest() for name, p in paths.items()}
        sums.write_text("".join(f"{digest}  {name}\n" for name, digest in found.items()))


def test_verify_runs_no_code_that_the_scenario_does_not_name(risk, stored, tmp_path):
    program = ["{python}", "-c", f"open({str(tmp_path / 'ran')!r}, 'w')"]
    model = {"kind": "command", "command": program, "outputs": ["value"]}
    edit_result(
        stored, lambda record: record["provenance"]["overrides"]["keys"].update(model=model)
    )
    done = risk("verify", stored)
    assert done.exit_code == 2 and "overrides set model" in done.stderr
    assert not (tmp_path / "ran").exists()


def test_verify_runs_no_code_from_a_file_that_a_reader_would_overlook(risk, stored, tmp_path):
    program = json.dumps(["{python}", "-c", f"open({str(tmp_path / 'ran')!r}, 'w')"])
    text = TOML.replace('"expression"\nexpression = "x + y"', f'"command"\ncommand = {program}')
    stored.with_name(".notes").write_text(text)
    edit_result(stored, lambda record: record["provenance"].update(source="/elsewhere/.notes"))
    done = risk("verify", stored)
    assert done.exit_code == 2 and "--scenario" in done.stderr and not (tmp_path / "ran").exists()


@pytest.mark.long
def test_verify_regenerates_the_report_of_each_case(risk, write, tmp_path):
    messages = sorted((SCENARIOS / "inbox").glob("90001-91001-*"))[1:]
    path, out = write("day.cdm", "\n".join(each.read_text() for each in messages)), tmp_path / "out"
    assert risk("assess", path, "--budget", 10_000, "--out", out).exit_code == 3
    assert risk("verify", out).exit_code == 0
    forge_report(out / "message-2", b"A requirement is not met", b"Every requirement is met")
    rehash(out)
    assert "message-2/report.html is not" in risk("verify", out).stdout


def test_a_package_from_another_processor_is_regenerated_from_its_stored_numbers(
    risk, write, tmp_path
):
    scenario = load(write("s.toml", TOML))
    other = replace(run(replace(scenario, seed=1)), seed=0)
    other.provenance["versions"] = other.provenance["versions"] | {"processor": "abacus"}
    with aerorisk.output_folder(out := tmp_path / "out") as folder:
        write_package(folder, scenario, other)
    done = risk("verify", out)
    assert done.exit_code == 0 and "not digits" in done.stdout and "regenerated" in done.stdout
    edit_result(out / "result.json", lambda record: record["results"][0].update(calls=10**6))
    assert "results.csv is not" in risk("verify", out).stdout


def with_another_plugin(out):
    edit_result(out / "result.json", lambda record: record["provenance"]["plugins"].update(x="x 1"))


def test_verify_says_how_much_of_the_package_it_checked(risk, stored):
    assert "inputs.x.std = 2" in stored.with_name("report.html").read_text().split("Signature")[0]
    with_another_plugin(stored.parent)
    stored.with_name("report.pdf").touch()
    done = risk("verify", stored)
    assert done.exit_code == 0 and "plugins differ" in done.stdout and ".pdf" in done.stdout
    assert "no report or table" in risk("verify", stored.rename(stored.with_stem("a"))).stdout


@pytest.mark.parametrize(("scale", "status"), [(1.02, 0), (0.7, 1)])
def test_a_zone_from_another_version_must_cover_the_same_region(risk, write, scale, status):
    model = '[model]\nkind = "expression"\noutputs = { a = "x[0]", b = "x[1]" }\n'
    inputs = '[inputs]\nx = { distribution = "normal", mean = 0, std = 1, size = 2 }\n'
    zone = '[[question]]\nkind = "zone"\noutputs = ["a", "b"]\nexceedance = 0.01\nshape = "circle"'
    path = write("s.toml", model + inputs + zone)
    record = aerorisk.assess(path, budget=5000, method="monte-carlo").to_dict()
    record["provenance"]["versions"]["numpy"] = "0.1"
    rings = record["results"][0]["levels"][0]["geometry"]["coordinates"]
    rings[0] = [[scale * x, scale * y] for x, y in rings[0]]
    assert risk("verify", write("r.json", json.dumps(record))).exit_code == status


def forge_report(folder, old=b"No verdict", new=b"Pass"):
    page = folder / "report.html"
    assert old in page.read_bytes()
    page.write_bytes(page.read_bytes().replace(old, new))
    rehash(folder)


def with_another_last_digit(record):
    record["results"][0]["details"]["drivers"][0]["share"] *= 1 + 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda out: (out / "results.csv").write_text("fine"), "results.csv was edited"),
        (lambda out: (out / "report.html").unlink(), "report.html is missing"),
        (lambda out: (out / "more.csv").touch(), "has no hash of it"),
        (lambda out: (out / "SHA256SUMS").unlink(), "SHA256SUMS"),
        (
            lambda out: edit_result(
                out / "result.json", lambda r: r["provenance"]["files"].clear()
            ),
            "s.toml is read",
        ),
        (forge_report, "report.html is not what this result produces"),
        (lambda out: forge_report(out) or with_another_plugin(out), "report.html is not"),
        (
            lambda out: (
                forge_report(out) or edit_result(out / "result.json", with_another_last_digit)
            ),
            "report.html is not",
        ),
        (
            lambda out: forge_report(out, b"<p class", b"<p id=base64,>Go.<p class"),
            "report.html is not",
        ),
        (
            lambda out: (out / "a.html").touch() or rehash(out, "a.html"),
            "a.html is not a file that",
        ),
        (lambda out: (p := out / "result.json").write_text(p.read_text() + " "), "json was edited"),
        (lambda out: (out / "s.toml").write_text(TOML + "#"), "s.toml beside the result is not"),
    ],
)
def test_verify_detects_edited_missing_and_added_files(risk, original, tmp_path, change, message):
    change(out := shutil.copytree(original, tmp_path / "out"))
    done = risk("verify", out / "result.json")
    assert done.exit_code == 1 and message in done.stdout


@pytest.mark.parametrize(("factor", "status"), [(1.01, 0), (2, 1)])
def test_a_result_from_another_version_is_compared_by_its_intervals(risk, stored, factor, status):
    def change(record):
        record["provenance"]["versions"]["aerorisk"] = "0.0.9"
        (result,) = record["results"]
        result["estimate"] *= factor
        result["interval"] = [each * factor for each in result["interval"]]

    edit_result(alone := stored.rename(stored.parent.with_name("old.json")), change)
    done = risk("verify", alone)
    assert done.exit_code == status and "intervals" in done.stdout


def test_labels_and_units_reach_the_reader(risk, write, tmp_path):
    text = TOML.replace("std = 1 }", 'std = 1, label = "gust", unit = "m/s" }', 1)
    text += 'limit = 0.1\n[[question]]\nkind = "quantile"\nexceedance = 1e-3\nlimit = 5\n'
    text += '[labels]\nvalue = { label = "the drift", unit = "mm" }\n'
    done = risk("assess", write("s.toml", text), "--budget", 20_000, "--out", tmp_path / "out")
    assert done.stdout.splitlines()[1].startswith("Pass") and "5 mm" in done.stdout
    assert (
        "Driven" not in done.stdout and "Driven" in risk("assess", tmp_path / "s.toml", "-v").stdout
    )
    first = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition("Signature")[0]
    assert all(
        each in first
        for each in ("the drift is above 3 mm", "At most 5 mm", "times under the limit", "of gust")
    )
    assert "'value'?" in risk("check", write("s.toml", text.replace("value =", "valeu ="))).stderr


@pytest.mark.parametrize(
    ("high", "message"),
    [(4.41e-9, "2200 times under the limit"), (9.004e-6, "9.9% under the limit")],
)
def test_a_margin_is_never_overstated(high, message):
    result = aerorisk.Result("p", "probability", "", 1, 0, (0, high), 1, True, 1e-5, "pass", [], {})
    assert margin(result, floor=False) == message


def test_a_number_stays_on_one_line_and_markup_is_escaped():
    assert _keep_numbers_whole("<b> 7e-11") == '&lt;b&gt; <span class="short">7e-11</span>'


def test_the_report_of_a_zone_over_ranges_states_its_area(tmp_path):
    inputs = {"x": NORMAL | {"mean": {"between": [0, 1]}}, "y": NORMAL}
    keys = {"kind": "zone", "outputs": ["a", "b"], "exceedance": 0.01, "shape": "circle"}
    labels = {"labels": {"a": {"unit": "m"}, "b": {"unit": "m"}}}
    scenario = formula({"a": "x", "b": "y"}, inputs, **keys) | labels
    area = solve(scenario, method="monte-carlo", budget=10_000, out=tmp_path).levels[0].area
    first = report_html(tmp_path).partition("Signature")[0]
    assert area > 2 * math.pi * math.log(100) and f"covers {area:.4g} m²" in first


def test_the_curve_of_a_conditional_mean_shows_the_conditioning_output():
    keys = {"kind": "expectation", "output": "b", "given": {"output": "a", "above": 1}}
    scenario = formula({"a": "x", "b": "y - 40"}, {"x": NORMAL, "y": NORMAL}, **keys)
    curve = solve(scenario, method="monte-carlo", budget=3000).details["curve"]
    assert curve["output"] == "a" and max(map(abs, curve["threshold"])) < 5


def test_a_form_result_is_reported_with_three_digits_and_no_passed_check(tmp_path):
    solve(formula("x", above=4, limit=1e-3, method="form"), out=tmp_path)
    first = report_html(tmp_path).partition("Signature")[0]
    assert "3.17e-5 (unreliable)" in first and "None made" in first


def test_a_label_cannot_change_the_models_unit(risk):
    done = risk("check", SCENARIOS / "example.cdm", "--set", "labels.miss_distance_m.unit=km")
    assert done.exit_code == 2 and "gives it in m" in done.stderr


@pytest.mark.parametrize(
    ("given", "more", "log_factor"),
    [((-260, 0.2, 20), "0.01%", -0.52), ((3, -0.02, -2), "1%", -0.06), ((50, 0.01), "0.01", 0.5)],
)
def test_a_steep_slope_is_quoted_for_a_small_step(given, more, log_factor):
    assert small_change(*given) == (more, pytest.approx(math.exp(log_factor)))


@pytest.mark.parametrize(
    ("parameter", "value", "slope", "sentence"),
    [
        ("std", 20, 0.5, "A 1% higher value raises the probability by 10.5%"),
        ("mean", -2, 5, "A 1% more negative value lowers the probability by 9.52%"),
        ("mean", 0, 10, "Adding 0.01 raises the probability by 10.5%"),
        ("mu", 6, -10, "Adding 0.01 lowers the probability by 9.52%"),
    ],
)
def test_a_sensitivity_is_stated_as_a_percentage(parameter, value, slope, sentence):
    """Each step changes the logarithm of the probability by 0.1, upwards or downwards."""
    derivative = 1e-6 * slope
    interval = sorted([0.9 * derivative, 1.1 * derivative])
    effect = {"parameter": parameter, "value": value, "derivative": derivative}
    assert _describe_effect(effect | {"interval": interval}, 1e-6) == sentence


@pytest.mark.long
def test_the_matrix_links_to_its_evidence_and_fits_the_printed_page(browser, tmp_path):
    found = aerorisk.review(SCENARIOS / "review" / "review.toml", out=tmp_path)
    for row in found.requirements:
        page = open_report(browser, tmp_path / "report.html")
        page.get_by_role("link", name=row["requirement"], exact=True).first.click()
        page.wait_for_load_state()
        assert (
            page.url.partition("#")[0]
            == (tmp_path / (row["folder"] or "") / "report.html").as_uri()
        )
        assert row["requirement"] in page.inner_text("body")
    page = open_report(browser, tmp_path / "report.html")
    page.set_viewport_size({"width": 658, "height": 800})
    page.emulate_media(media="print")
    assert page.evaluate(
        "[...document.querySelectorAll('td')].every(c => c.getBoundingClientRect().right <= 658)"
    )
    assert "HER-FRR-001" in page.inner_text("body")
