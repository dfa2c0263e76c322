"""A foreign file that holds several cases, such as a day's messages."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from ..core.results import Assessment
from ..core.verdict import unassessed
from ..reading.errors import InputError, located
from ..reading.files import decode, read_bytes
from ..scenario.document import MAX_SCENARIO_BYTES, Overrides
from ..scenario.load import Source
from ..scenario.registry import registry


def cases(source: Source, overrides: Overrides) -> dict[str, Overrides]:
    """The overrides that pick each case, by its name. Empty if there is one, or one is picked."""
    if isinstance(source, Mapping) or (path := Path(source)).suffix.lower() == ".toml":
        return {}
    if not path.is_file():
        return {}
    with located(path):
        text = decode(read_bytes(path, MAX_SCENARIO_BYTES))
        found = registry().first("risk_split_file", path=path, text=text) or {}
    if any(overrides.keys.keys() & keys.keys() for keys in found.values()):
        return {}
    return {name: replace(overrides, keys={**overrides.keys, **k}) for name, k in found.items()}


def joined(
    picked: Mapping[str, Overrides], overrides: Overrides, assess: Callable[[str], Assessment]
) -> Assessment:
    """One assessment, whose results are named after their cases. A bad case is inconclusive."""
    results, seconds, parts, errors = [], {}, [], []
    for case in picked:
        try:
            parts.append(part := assess(case))
        except InputError as error:
            errors.append(InputError(f"{error} (in {case})"))
            results.append(unassessed(case, "not-read", str(error).partition(": ")[2]))
            continue
        for result in part.results:
            name = case if len(part.results) == 1 else f"{case}: {result.name}"
            results.append(replace(result, name=name))
            seconds[name] = part.provenance["seconds"][result.name]
    if not parts:
        raise errors[0]
    provenance = parts[0].provenance | {"overrides": asdict(overrides), "seconds": seconds}
    return replace(parts[0], results=results, provenance=provenance)
