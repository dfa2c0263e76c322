"""A foreign file that holds several cases, such as a day's messages."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

from ..core.results import Assessment
from ..reading.errors import located
from ..reading.files import decode, read_bytes
from .document import MAX_SCENARIO_BYTES, Overrides
from .load import Source
from .registry import registry


def cases(source: Source, overrides: Overrides) -> dict[str, Overrides]:
    """The overrides that pick each case, by its name. Empty if there is one, or one is picked."""
    if isinstance(source, Mapping) or (path := Path(source)).suffix.lower() == ".toml":
        return {}
    if not path.is_file():
        return {}
    with located(path):
        text = decode(read_bytes(path, MAX_SCENARIO_BYTES))
        found = registry().manager.hook.risk_split_file(path=path, text=text) or {}
    if any(overrides.keys.keys() & keys.keys() for keys in found.values()):
        return {}
    return {name: replace(overrides, keys={**overrides.keys, **k}) for name, k in found.items()}


def joined(parts: Mapping[str, Assessment], overrides: Overrides) -> Assessment:
    """One assessment, whose results are named after their cases."""
    results, seconds, first = [], {}, next(iter(parts.values()))
    for case, part in parts.items():
        for result in part.results:
            name = case if len(part.results) == 1 else f"{case}: {result.name}"
            results.append(replace(result, name=name))
            seconds[name] = part.provenance["seconds"][result.name]
    provenance = first.provenance | {"overrides": asdict(overrides), "seconds": seconds}
    return replace(first, results=results, provenance=provenance)
