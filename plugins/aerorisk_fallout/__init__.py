"""Falls, launch failures and re-entries, with their risks to people, maps and hazard notices."""

from aerorisk import Assessment, Estimator, Model, ModelSpec, Question, Result, Section, hookimpl

from .contour import Contour
from .footprint import Footprint
from .model import FalloutModel
from .reentry import LatitudeBands, ReentryModel, ReentrySpec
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
def risk_report_sections(model: Model, result: Result, assessment: Assessment) -> list[Section]:
    if not isinstance(model, FalloutModel | ReentryModel):
        return []
    from .report import casualties as risks
    from .report import hazard_areas as areas
    from .report import map as chart

    sections = list(risks.sections(result))
    if isinstance(model, FalloutModel):
        return [
            *chart.sections(model, result, assessment),
            *areas.sections(model, result),
            *sections,
        ]
    return sections
