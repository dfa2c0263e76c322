"""Falling stages: the `fallout` model, with maps and hazard notices for its zones."""

from aerorisk import Model, ModelSpec, Result, Section, hookimpl

from .model import FalloutModel
from .spec import FalloutSpec


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"fallout": FalloutSpec}


@hookimpl
def risk_report_sections(model: Model, result: Result) -> list[Section]:
    if not isinstance(model, FalloutModel) or result.details.get("outputs") != [
        "east_m",
        "north_m",
    ]:
        return []
    from .report import zone_sections

    return zone_sections(model, result)
