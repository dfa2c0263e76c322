"""The scenario that `risk screen --out` writes for each pass, and the element sets they use."""

import hashlib
import json
from collections.abc import Mapping, Sequence

import numpy as np

from aerorisk import as_csv

from ..model import ROLES
from ..orbits.mean_elements import MeanElements, to_satellites
from ..reading.catalogue import designator_for_json
from .population import Population
from .records import PassRecord

# Element sets state no errors. These ranges cover their usual radial, transverse and normal errors.
USUAL_ERRORS_M = ((50, 500), (200, 5000), (50, 500))
# Finding the worst case over six ranges takes more calls than the default budget.
WORST_CASE_BUDGET = 400_000
_OMM_COLUMNS = (
    "NORAD_CAT_ID", "OBJECT_NAME", "EPOCH", "MEAN_MOTION", "ECCENTRICITY", "INCLINATION",
    "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "BSTAR",
)  # fmt: skip


def scenario_file_name(record: PassRecord) -> str:
    """Return a portable file name made of the two designators and the time, to the second."""
    time = record["tca"][: -len(".000Z")]
    stem = f"{record['primary']}-{record['secondary']}-{time}".replace(":", "")
    portable = "".join(c if c.isascii() and c.isalnum() else "-" for c in stem)
    return f"{portable[-100:]}.toml"


def scenario_files(
    records: Sequence[PassRecord],
    population: Population,
    radius_m: float,
    max_age_days: float,
    errors_m: Sequence[float],
    ephemeris_files: Sequence[str],
) -> dict[str, str]:
    """Return the text of each pass's scenario, and of their element sets, by file name.

    The file of element sets is named after a hash of its content, so that a later run into the
    same folder cannot replace it with different sets.
    """
    used = {str(record[role]) for record in records for role in ROLES}
    objects = zip(population.numbers, population.element_sets, strict=False)
    rows = [_omm_row(number, elements) for number, elements in objects if number in used]
    table = as_csv(_OMM_COLUMNS, rows)
    digest = hashlib.sha256(table.encode(errors="replace")).hexdigest()
    table_name = f"elements-{digest[:8]}.csv"
    if errors_m:
        errors = ", ".join(map(str, errors_m))
    else:
        errors = ", ".join(f"{{ between = [{low}, {high}] }}" for low, high in USUAL_ERRORS_M)
    uncertainty = f'uncertainty = {{ at = "tca", position_m = [{errors}] }}'
    tables = {
        number: [
            f'omm = "{table_name}"',
            f"select = {_toml_value(designator_for_json(number))}",
            uncertainty,
        ]
        for number in used
    }
    own_numbers = population.numbers[len(population.element_sets) :]
    for number, ephemeris, path in zip(
        own_numbers, population.ephemerides, ephemeris_files, strict=True
    ):
        tables[number] = [
            f"ephemeris = {_toml_value(path)}",
            f"select = {_toml_value(ephemeris.designator)}",
        ]
        if not any(segment.covariances for segment in ephemeris.segments):
            tables[number].append(uncertainty)
    files = {
        scenario_file_name(record): _scenario(record, tables, radius_m, max_age_days, not errors_m)
        for record in records
    }
    return files | {table_name: table}


def _omm_row(number: str, elements: MeanElements) -> list[object]:
    (satrec,) = to_satellites([elements])
    epoch = f"{elements.epoch:%Y-%m-%dT%H:%M:%S.%f}"
    revolutions_per_day = satrec.no_kozai * 720 / np.pi
    angles = np.degrees([satrec.inclo, satrec.nodeo, satrec.argpo, satrec.mo])
    return [number, elements.name, epoch, revolutions_per_day, satrec.ecco, *angles, elements.drag]


def _scenario(
    record: PassRecord,
    tables: Mapping[str, Sequence[str]],
    radius_m: float,
    max_age_days: float,
    has_ranges: bool,
) -> str:
    """Return the TOML of one pass. `tables` has the lines that describe each object."""
    title = f"{record['primary_name']} and {record['secondary_name']}, {record['tca']}"
    lines = [
        "# Any uncertainty below is assumed, since its source states none. Replace it if you can.",
        f"title = {_toml_value(title)}",
        "",
        "[model]",
        'kind = "conjunction"',
        f'tca = "{record["tca"]}"',
        f"hard_body_radius_m = {radius_m}",
        f"max_age_days = {max_age_days:g}",
    ]
    for role in ROLES:
        lines += ["", f"[model.{role}]", *tables[str(record[role])]]
    lines += ["", "[[question]]", 'name = "collision"', "limit = 1e-4"]
    if has_ranges:
        lines.append(f"budget = {WORST_CASE_BUDGET}")
    return "\n".join(lines) + "\n"


def _toml_value(value: object) -> str:
    """Quote a string or integer as in JSON. TOML accepts that, except for the DEL character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "?")
