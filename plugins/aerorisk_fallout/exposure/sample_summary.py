"""What a sample of landings shows about the limits of a population's file."""

from typing import Any

import numpy as np

from aerorisk import Array

from ..landings import Landings
from .ground import People
from .population import CITY_DENSITY_PER_M2, Population


def unknown_ground_details(people: People, landings: Landings, weights: Array) -> dict[str, Any]:
    """Return the expected pieces on ground that the file does not cover, and their total area."""
    if not people.unknown_ground:
        return {}
    distances_m = people.population.distance_to_unknown_m(*landings.coordinates)
    weights = weights * (np.asarray(distances_m) < 0)
    area_m2 = weights @ np.nan_to_num(landings.casualty_areas_m2)
    return {"unknown_ground": {"pieces": float(weights.sum()), "casualty_area_m2": float(area_m2)}}


def coarse_cell_details(
    population: Population, impacts: Array, places: Array, classes: Array, casualties: Array
) -> dict[str, Any]:
    """Return how many more casualties there would be if the people lived where the pieces land.

    The arguments describe hits on cells that are large beside the scatter. In each such cell, the
    people are packed into the area that one class of debris covers, no more densely than a city.
    """
    rows = np.flatnonzero(casualties > 0)
    if not (population.is_grid and len(rows)):
        return {}
    keys, groups = np.unique(
        places[rows] * (classes.max() + 1) + classes[rows], return_inverse=True
    )
    cells = keys // (classes.max() + 1)
    totals = np.bincount(groups, casualties[rows])
    shares = casualties[rows] / totals[groups]
    offsets = impacts[rows] - population.centres[places[rows]]
    offsets -= np.column_stack([np.bincount(groups, shares * axis) for axis in offsets.T])[groups]
    products = [np.bincount(groups, shares * a * b) for a in offsets.T for b in offsets.T]
    variances = np.linalg.eigvalsh(np.transpose(products).reshape(-1, 3, 3))[:, 1:].clip(0)
    # This is the area of a rectangle that is covered evenly, and has those variances.
    covered_m2 = 12 * np.sqrt(variances.prod(axis=1)) + 1e-9
    densities = np.minimum(population.people[cells] / covered_m2, CITY_DENSITY_PER_M2)
    factors = densities * population.areas_m2[cells] / population.people[cells]
    additions = totals * np.maximum(factors - 1, 0)
    worst = cells[np.argmax(additions)]
    record = {
        "could_add": float(additions.sum()),
        "cell_m": float(np.sqrt(population.areas_m2[worst])),
        "place": population.name(worst),
    }
    return {"coarse_cells": record}
