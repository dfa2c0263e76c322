"""Falls, launch failures and re-entries, with their risks to people, maps and hazard notices."""

from aerorisk import Assessment, Estimator, Model, ModelSpec, Question, Result, Section, hookimpl

from .contour import Contour
from .footprint import Footprint
from .latitude_bands import LatitudeBands
from .model import FalloutModel
from .reentry import ReentryModel, ReentrySpec
from .sampling_checks import PopulationChecks
from .spec import FalloutSpec


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"fallout": FalloutSpec, "reentry": ReentrySpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"footprint": Footprint, "latitude-bands": LatitudeBands}


@hookimpl
def risk_questions() -> dict[str, type[Question]]:
    return {"contour": Contour}


@hookimpl
def risk_checks() -> dict[str, PopulationChecks]:
    return {"population": PopulationChecks()}


@hookimpl
def risk_report_sections(model: Model, result: Result, assessment: Assessment) -> list[Section]:
    if not isinstance(model, FalloutModel | ReentryModel):
        return []
    # These load matplotlib and shapely, which would slow the start of every command.
    from .report.casualties import casualty_sections
    from .report.hazard_areas import hazard_area_sections
    from .report.map import map_sections

    if isinstance(model, ReentryModel):
        return list(casualty_sections(result))
    return [
        *map_sections(model, result, assessment),
        *hazard_area_sections(model.chart, result),
        *casualty_sections(result),
    ]
