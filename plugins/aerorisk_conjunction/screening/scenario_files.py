"""The folder of `risk screen --out`: a scenario for each pass, and the element sets they use."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np

from aerorisk import as_csv

from ..orbits.mean_elements import MeanElements, satellites_of
from .population import Population
from .records import Record

# Element sets state no errors. These span what is usual for them, radial, transverse and normal.
USUAL_ERRORS_M = ((50, 500), (200, 5000), (50, 500))
# Finding the worst case of six ranges takes more than the usual calls.
RANGES_BUDGET = 400_000
_HEADER = "NORAD_CAT_ID,OBJECT_NAME,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE"
_HEADER += ",ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR"


def file_name(record: Record) -> str:
    stem = "{primary}-{secondary}-{tca}".format(**record)[:-5].replace(":", "")
    return "".join(c if c.isascii() and c.isalnum() else "-" for c in stem)[-100:] + ".toml"


def scenarios(
    passes: Sequence[Record],
    population: Population,
    radius_m: float,
    max_age_days: float,
    errors_m: Sequence[float],
) -> dict[str, str]:
    """Their texts by file name, and the sets, under a name that no later run's sets will take."""
    used = {str(each[role]) for each in passes for role in ("primary", "secondary")}
    sets = zip(population.numbers, population.sets, strict=True)
    table = as_csv(_HEADER.split(","), [_row(*each) for each in sets if each[0] in used])
    name = f"elements-{hashlib.sha256(table.encode(errors='replace')).hexdigest()[:8]}.csv"
    keys = f"hard_body_radius_m = {radius_m}\nmax_age_days = {max_age_days:g}"
    return {file_name(each): _scenario(each, name, keys, errors_m) for each in passes} | {
        name: table
    }


def _row(number: str, elements: MeanElements) -> list[object]:
    (own,) = satellites_of([elements])
    angles = np.degrees([own.inclo, own.nodeo, own.argpo, own.mo])
    motion, epoch = own.no_kozai * 720 / np.pi, f"{elements.epoch:%Y-%m-%dT%H:%M:%S.%f}"
    return [number, elements.name, epoch, motion, own.ecco, *angles, elements.drag]


def _scenario(found: Record, sets: str, keys: str, errors_m: Sequence[float]) -> str:
    ranges = ", ".join(f"{{ between = [{low}, {high}] }}" for low, high in USUAL_ERRORS_M)
    errors = ", ".join(map(str, errors_m)) or ranges
    title = "{primary_name} and {secondary_name}, {tca}".format(**found)
    objects = "".join(
        f'\n[model.{role}]\nomm = "{sets}"\nselect = {_quoted(found[role])}\n'
        f'uncertainty = {{ at = "tca", position_m = [{errors}] }}\n'
        for role in ("primary", "secondary")
    )
    return (
        "# Element sets state no errors, so those below are assumed. Replace them if you can.\n"
        f'title = {_quoted(title)}\n\n[model]\nkind = "conjunction"\ntca = "{found["tca"]}"\n'
        f"{keys}\n{objects}\n"
        '[[question]]\nname = "collision"\nlimit = 1e-4\n'
        + f"budget = {RANGES_BUDGET}\n"
        * (not errors_m)
    )


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "?")
