"""Reading the catalogues and ephemerides that are to be screened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from aerorisk import InputError, Notice, located, read_text, remarks

from ..doubts.of_orbits import MAX_POLAR_MOTION_RAD, MAX_UT1_OFFSET_S
from ..orbits.ephemeris import Ephemeris
from ..orbits.frames import EARTH_RATE_RAD_S
from ..reading.catalogue import CatalogueEntry, read_catalogue
from ..reading.ephemerides import is_ephemeris, read_ephemerides

MAX_FILE_BYTES = 256 << 20
# An error in an ephemeris below this share of the screening distance is not allowed for.
NEGLIGIBLE_ERROR_SHARE = 0.01


@dataclass
class Sources:
    """The files of a screening. Their ephemerides are known once `entries` has been run through."""

    paths: Sequence[Path]
    start: datetime
    stop: datetime
    ephemerides: list[Ephemeris] = field(default_factory=list)
    ephemeris_paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def entries(self) -> Iterator[CatalogueEntry]:
        """Yield the entries of all catalogues, and keep each kind of warning once for each file."""
        for path in self.paths:
            first_notices: dict[str, Notice] = {}
            with located(path), remarks() as notices:
                for entry in self._read(path):
                    yield entry
                    first_notices = {notice.code: notice for notice in notices} | first_notices
                    notices.clear()
                first_notices = {notice.code: notice for notice in notices} | first_notices
            self.warnings += [f"{path}: {notice.message}" for notice in first_notices.values()]

    def _read(self, path: Path) -> Iterator[CatalogueEntry]:
        text = read_text(path, MAX_FILE_BYTES)
        if is_ephemeris(text):
            for ephemeris in read_ephemerides(text, path.name):
                ephemeris.covering(self.start, self.stop)
                self.ephemerides.append(ephemeris)
                self.ephemeris_paths.append(path)
            return
        entries = read_catalogue(text)
        if (first := next(entries, None)) is None:
            raise InputError("holds no element set, and is not an ephemeris")
        yield first
        yield from entries

    def allowances_km(self, within_km: float) -> list[float]:
        """Return how far each ephemeris may be off within the window, where that matters."""
        allowances = []
        for ephemeris in self.ephemerides:
            error_km = _largest_error_m(ephemeris, self.start, self.stop) / 1e3
            allowances.append(error_km if error_km > NEGLIGIBLE_ERROR_SHARE * within_km else 0.0)
            if allowances[-1]:
                cause = "its Earth-fixed frame or " if ephemeris.is_earth_fixed else ""
                self.warnings.append(
                    f"The position of {ephemeris.name} may be off by {error_km:.2g} km, because of "
                    f"{cause}interpolation between its states. Its passes are listed out to that "
                    "much farther, and their maximum probabilities allow for it."
                )
        return allowances


def _largest_error_m(ephemeris: Ephemeris, start: datetime, stop: datetime) -> float:
    start_s, stop_s = ephemeris.seconds(start), ephemeris.seconds(stop)
    error_m = 0.0
    for segment in ephemeris.segments:
        first_s, last_s = segment.times_s[:-1], segment.times_s[1:]
        middles_s = (first_s + last_s)[(last_s > start_s) & (first_s < stop_s)] / 2
        error_m = max(error_m, segment.errors_m(middles_s).max(initial=0))
    if ephemeris.is_earth_fixed:
        radius_m = max(
            np.linalg.norm(each.states[:, :3], axis=1).max() for each in ephemeris.segments
        )
        error_m += radius_m * (EARTH_RATE_RAD_S * MAX_UT1_OFFSET_S + MAX_POLAR_MOTION_RAD)
    return float(error_m)
