"""The keys for people, assets and the map, which every model of impacts takes."""

from typing import Literal, Self

from pydantic import Field, model_validator

from aerorisk import Context, InputError, located, remark

from ..reading.geojson import read_geojson
from ..reading.population import read_population
from .assets import AreaSpec, Asset, AssetSpec
from .cleared import ClearedPopulation
from .ground import PERSONNEL, PUBLIC, Ground, People
from .spec import PopulationSpec
from .towns import Towns


class GroundSpec(PopulationSpec):
    """The keys that say what lies under a fall."""

    population_spread: Literal["unknown", "even"] = "unknown"
    """`"even"` accepts that people are spread evenly over cells that are coarse beside the
    scatter."""
    cleared: list[AreaSpec] = Field(default_factory=list, max_length=100)
    """Areas from which the public is removed. The density elsewhere is unchanged."""
    personnel: str | None = None
    """Neighbouring operations personnel, who may be inside cleared areas."""
    assets: list[AssetSpec] = Field(default_factory=list, max_length=1000)
    """Property whose probability of being hit is wanted."""
    backdrop: str | None = None
    """A GeoJSON file to draw under the map."""

    @model_validator(mode="after")
    def _check_ground(self) -> Self:
        names = [asset.name for asset in self.assets]
        if len(set(names)) < len(names) or "population" in names:
            raise InputError('each asset needs a unique name, other than "population"')
        if self.personnel and "personnel" in names:
            raise InputError('with model.personnel, no asset can have the name "personnel"')
        if self.cleared and self.population is None:
            raise InputError("cleared removes people from a population; give one")
        return self

    def build_ground(self, context: Context) -> Ground:
        """Read the files, or reuse what the scenario's nominal model has read."""
        nominal: Ground | None = getattr(context.nominal, "ground", None)
        cleared = [area.build(context) for area in self.cleared]
        people = [self._public(context, nominal, cleared), self._personnel(context)]
        backdrop = nominal.backdrop if nominal else []
        if self.backdrop and not nominal:
            backdrop = context.read(self.backdrop, read_geojson)
        if self.population is None and "population_spread" in self.model_fields_set:
            remark("unused-key", "There is no population, so population_spread is not used.")
        return Ground(
            [asset.build(context) for asset in self.assets],
            list(filter(None, people)),
            cleared,
            backdrop,
            self.population_spread == "even",
            self._ground_assumptions(*people),
        )

    def _public(
        self, context: Context, nominal: Ground | None, cleared: list[Asset]
    ) -> People | None:
        known = nominal.people_of(PUBLIC.casualties) if nominal else None
        population = known.population if known else None
        if isinstance(population, ClearedPopulation):
            population = population.whole
        population = self._read_population(context, population)
        if population is None:
            return None
        unknown_ground = self._population_source if self._has_unknown_ground(population) else None
        if cleared:
            with located("model.cleared"):
                population = ClearedPopulation.of(population, cleared)
        return People(PUBLIC, population, unknown_ground)

    def _personnel(self, context: Context) -> People | None:
        if self.personnel is None:
            return None
        population = read_population(context, self.personnel, None, None, "model.personnel")
        if isinstance(population, Towns) and population.unknown:
            raise InputError("model.personnel: a place has no number of people; give one")
        return People(PERSONNEL, population)

    def _ground_assumptions(self, public: People | None, personnel: People | None) -> list[str]:
        population = public.population if public else None
        sentences = self._population_assumptions(population)
        if isinstance(population, ClearedPopulation):
            removed = population.people.sum() - population.exposed_people.sum()
            sentences.append(
                f"The {len(self.cleared)} cleared area(s) are empty of the public. The "
                f"{removed:,.0f} people who live there are left out."
            )
        if personnel:
            sentences.append(
                f"The {personnel.population.people.sum():,.0f} neighbouring operations personnel "
                "are in the open, also within any cleared area, and are not part of the public."
            )
        return sentences
