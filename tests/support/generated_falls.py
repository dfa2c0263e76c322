"""Falls onto random populations, with their exact answers. `case(seed, folder)` makes one.

A body released 1 m up lands where it starts, so its impact is normal in latitude and longitude.
"""

import re
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import Geod
from scipy import stats

GEOD = Geod(ellps="WGS84")
AREA_M2 = 10
DROP = {
    "kind": "fallout", "altitude_m": 1, "speed_mps": 0, "flight_path_deg": 0, "azimuth_deg": 0,
    "mass_kg": 1000, "area_m2": 1, "drag_coefficient": 1, "casualty_area_m2": AREA_M2,
    "population_outside": "nobody",
}  # fmt: skip
CASUALTIES = {"kind": "expectation", "output": "casualties"}
INDIVIDUAL = {"kind": "expectation", "output": "individual_risk", "largest_by": "place"}


def metres_per_degree(latitudes):
    """Return the length of a degree of latitude, and of a degree of longitude."""
    angle = np.radians(latitudes)
    flat = 1 - GEOD.es * np.sin(angle) ** 2
    return np.radians(GEOD.a) * np.array([(1 - GEOD.es) / flat**1.5, np.cos(angle) / flat**0.5])


@dataclass(frozen=True)
class Scatter:
    """An impact point whose latitude and longitude are independent normals, in degrees."""

    centre: np.ndarray
    stds: np.ndarray

    def scores(self, latitudes, longitudes):
        east = (longitudes - self.centre[1] + 180) % 360 - 180
        return (latitudes - self.centre[0]) / self.stds[0], east / self.stds[1]

    def density(self, latitudes, longitudes):
        """Return the probability density of the impact per m²."""
        heights = stats.norm.pdf(self.scores(latitudes, longitudes)).prod(axis=0)
        return heights / self.stds.prod() / metres_per_degree(latitudes).prod(axis=0)

    def model(self):
        """Return the keys of a model whose impact has this scatter."""
        distributions = [
            {"distribution": "normal", "mean": float(mean), "std": float(std)}
            for mean, std in zip(self.centre, self.stds, strict=True)
        ]
        return DROP | dict(zip(("latitude_deg", "longitude_deg"), distributions, strict=True))


def towns(rng, scatter, dense):
    """Generate a county, and towns inside it that each contribute about as many casualties.

    This returns the table, and the casualties and the greatest risk per m² of casualty area.
    """
    sigma = (scatter.stds * metres_per_degree(scatter.centre[0])).min()
    rows = [(*scatter.centre, 9 * sigma)] if rng.random() < 0.8 else []
    rows += [(*place, sigma * 10 ** rng.uniform(-2, 0)) for place in dense]
    nodes, weights = np.polynomial.legendre.leggauss(150)
    shares, turns = np.meshgrid(np.append((nodes + 1) / 2, [0, 1]), np.arange(360) + 0.5)
    text = "name,latitude_deg,longitude_deg,population,radius_m\n"
    total = peak = 0
    for k, (north, east, radius) in enumerate(rows):
        ones = np.ones(shares.shape)
        longitudes, latitudes, _ = GEOD.fwd(east * ones, north * ones, turns, radius * shares)
        field = scatter.density(latitudes, longitudes)
        mean = (field * shares).mean(axis=0)[:-2] @ weights
        people = float(f"{min(10 ** rng.uniform(-1, 0.5) / (mean * sigma**2), 9e9):.4g}")
        text += f"t{k},{north:.10f},{(east + 180) % 360 - 180:.10f},{people:.6f},{radius:.4f}\n"
        total += people * mean
        peak = max(peak, field.max())
    return text, total, peak


def grid(rng, scatter, dense):
    """Generate a grid of sparse and empty cells with a few dense ones, and return as `towns`."""
    count = int(10 ** rng.uniform(0.8, 2.5))
    cell = 15 * scatter.stds / count
    corner = scatter.centre - scatter.stds * rng.uniform(7, 8, 2)
    edges = corner[:, None] + cell[:, None] * np.arange(count + 1)
    north, east = scatter.scores(*edges)
    probabilities = np.outer(
        *(np.abs(np.diff(stats.norm.sf(np.abs(z)) * -np.sign(z) + (z > 0))) for z in (north, east))
    )
    middles = (edges[0, 1:] + edges[0, :-1]) / 2
    means = probabilities / (metres_per_degree(middles).prod(axis=0) * cell.prod())[:, None]
    people = rng.random((count, count)) * (rng.random((count, count)) < rng.choice([0, 0.3, 1]))
    sparse = np.sum(people * means) or means.max()
    for place in dense:
        at = tuple(((place - corner) // cell).astype(int))
        people[at] = min(sparse * 10 ** rng.uniform(-1, 0.5) / means[at], 9e9)
    people = people.round(6)
    nearest = [
        np.clip(c, line[:-1], line[1:]) for c, line in zip(scatter.centre, edges, strict=True)
    ]
    peak = scatter.density(*np.meshgrid(*nearest, indexing="ij"))[people > 0].max()
    text = f"ncols {count}\nnrows {count}\nxllcorner {corner[1]:.12f}\nyllcorner {corner[0]:.12f}\n"
    text += f"dx {cell[1]:.14f}\ndy {cell[0]:.14f}\n"
    text += "\n".join(" ".join(f"{each:.6f}" for each in row) for row in people[::-1])
    return text, np.sum(people * means), peak


def case(seed, folder):
    """Return a model, its expected casualties and its greatest individual risk."""
    rng = np.random.default_rng([seed, 16])
    region = ("anywhere", "antimeridian", "polar")[seed // 2 % 3]
    sigma = 10 ** rng.uniform(2.7, 4.3)
    centre = np.array(
        [rng.uniform(-60, 60), 180 if region == "antimeridian" else rng.uniform(-170, 170)]
    )
    spreads = sigma * np.array([1, 4 ** rng.uniform(-1, 1)])
    if region == "polar":
        centre[0] = rng.choice([-1, 1]) * (90 - rng.uniform(12, 30) * spreads.max() / 111e3)
    scatter = Scatter(centre, spreads / metres_per_degree(centre[0]))
    turns = rng.uniform(0, 2 * np.pi, (rng.integers(1, 4), 1))
    offsets = np.hstack([np.cos(turns), np.sin(turns)]) * rng.uniform(0, 6, turns.shape)
    text, total, peak = (grid if seed % 2 else towns)(rng, scatter, centre + offsets * scatter.stds)
    path = folder / f"people-{seed}.txt"
    path.write_text(text)
    return scatter.model() | {"population": str(path)}, AREA_M2 * total, AREA_M2 * peak


def outside(model):
    """Return the scenario in which a Python function flies a model of `Scatter.model`."""
    keys = {key: model[key] for key in model if key.startswith(("population", "casualty"))}
    simulator = {"kind": "python", "function": drop}
    inputs = {"latitude": model["latitude_deg"], "longitude": model["longitude_deg"]}
    return {"model": keys | {"kind": "impacts", "simulator": simulator}, "inputs": inputs}


def drop(latitude, longitude):
    return {"impact_latitude_deg": latitude, "impact_longitude_deg": longitude}


def zone(seed):
    """Return a long, perhaps curved zone on a chart, and the origin of that chart."""
    rng = np.random.default_rng([seed, 27])
    origin = [
        (rng.uniform(-60, 60), rng.uniform(-180, 180)),
        (rng.uniform(-60, 60), rng.uniform(179, 180)),
        (rng.choice([-1, 1]) * rng.uniform(80, 90), rng.uniform(-180, 180)),
    ][seed % 3]
    length = 10 ** rng.uniform(4.3, 6.7)
    width = max(length / 10 ** rng.uniform(0.3, 2.7), 2000)
    along = np.linspace(-1, 1, 101)
    headings = rng.uniform(0, 2 * np.pi) + rng.choice([0, 0.2, 1.2]) * along
    spine = np.cumsum(np.column_stack([np.sin(headings), np.cos(headings)]), axis=0) * length / 101
    radii = width / 2 * np.sqrt(1.02 - along**2) * (1 + rng.uniform(-0.8, 0.8) * along)
    discs = shapely.buffer(shapely.points(spine - spine[50]), radii, quad_segs=3)
    return shapely.union_all(shapely.convex_hull(shapely.union(discs[:-1], discs[1:]))), origin


def notice_outline(text, origin):
    """Return the area within the NAVAREA lines of a notice, on the chart with this origin."""
    polygons = []
    for line in re.findall("NAVAREA: (.*)", text):
        fields = re.findall(r"(\d+)-(\d\d\.\d\d)([NSEW])", line)
        angles = [(int(d) + float(m) / 60) * (-1 if side in "SW" else 1) for d, m, side in fields]
        corners = np.reshape(angles, (-1, 2))[:, ::-1]
        edges = zip(corners, np.roll(corners, -1, axis=0), strict=True)
        points = np.vstack([[start, *GEOD.npts(*start, *stop, 100)] for start, stop in edges])
        ones = np.ones(len(points))
        bearings, _, distances = GEOD.inv(origin[1] * ones, origin[0] * ones, *points.T)
        bearings = np.radians(bearings)
        polygons.append(shapely.Polygon((distances * [np.sin(bearings), np.cos(bearings)]).T))
    return shapely.union_all(shapely.make_valid(polygons))
