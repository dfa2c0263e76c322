"""Falls, launch failures and re-entries, with their risks to people, maps and hazard notices."""

from aerorisk import Assessment, Estimator, Model, ModelSpec, Question, Result, Section, hookimpl

from .conditional_casualties import ConditionalCasualties
from .contour import Contour
from .dynamics.failures import Schedule
from .exposure.ground import Ground
from .exposure.ground_spec import GroundSpec
from .footprint import Footprint
from .geometry.earth import Chart
from .impact_model import ImpactModel
from .impacts import Impacts
from .kernel_density import KernelDensity
from .landings import Landings
from .latitude_bands import LatitudeBands
from .model import FalloutModel
from .outside.spec import ImpactsSpec
from .reentry import ReentryModel, ReentrySpec
from .sampling_checks import PopulationChecks
from .spec import FalloutSpec

__all__ = [
    "Chart",
    "FalloutModel",
    "Ground",
    "GroundSpec",
    "ImpactModel",
    "Impacts",
    "Landings",
    "Schedule",
]


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"fallout": FalloutSpec, "impacts": ImpactsSpec, "reentry": ReentrySpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {
        "footprint": Footprint,
        "kernel-density": KernelDensity,
        "latitude-bands": LatitudeBands,
    }


@hookimpl
def risk_questions() -> dict[str, type[Question]]:
    return {"contour": Contour, "conditional-casualties": ConditionalCasualties}


@hookimpl
def risk_checks() -> dict[str, PopulationChecks]:
    return {"population": PopulationChecks()}


@hookimpl
def risk_report_sections(model: Model, result: Result, assessment: Assessment) -> list[Section]:
    if not isinstance(model, Impacts | ReentryModel):
        return []
    # These load matplotlib and shapely, which would slow the start of every command.
    from .report.casualties import casualty_sections
    from .report.criteria import criteria_sections
    from .report.hazard_areas import hazard_area_sections
    from .report.map import map_sections

    if isinstance(model, ReentryModel):
        return [*criteria_sections(None, result, assessment), *casualty_sections(result)]
    sections = [
        *criteria_sections(model, result, assessment),
        *map_sections(model, result, assessment),
        *hazard_area_sections(model, result),
        *casualty_sections(result),
    ]
    if result.name == assessment.results[0].name and (
        rows := getattr(model, "debris_rows", list)()
    ):
        text = "Each row is the median piece of its class. One with under 15 J harms nobody."
        sections.append(Section("Debris", text, rows=rows))
    return sections
