"""Problems of shapes that the published collections lack, with exact probabilities."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.stats import norm

from helpers import NORMAL, formula


def normals(size):
    return {"x": NORMAL | {"size": size}}


def law(name, size=None, **keys):
    return {"x": {"distribution": name, **keys} | ({"size": size} if size else {})}


def either(*chances):
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def largest(size, form="x[{}]"):
    return f"max({', '.join(map(form.format, range(size)))})"


def mean_of(function):
    return quad(
        lambda x: norm.pdf(x) * function(x),
        -9,
        9,
        points=np.linspace(-6, 6, 49),
        limit=500,
        epsabs=0,
    )[0]


UNSEEN = {
    "40-modes": (
        formula(largest(20, "abs(x[{}])"), normals(20), above=4.5),
        either(*[2 * norm.sf(4.5)] * 20),
    ),
    "8-corners": (
        formula("min(abs(x[0]), abs(x[1]), abs(x[2]))", normals(6), above=2.5),
        (2 * norm.sf(2.5)) ** 3,
    ),
    "hidden-mode": (
        formula("max(x[0] / 5, where(x[1] > 4.2, 2, 0))", normals(10), above=1),
        either(norm.sf(5), norm.sf(4.2)),
    ),
    "hidden-dense": (
        formula("max(x[0] / 4.6, 10 * (sum(x[1:]) / 7 - 4.4))", normals(50), above=1),
        either(norm.sf(4.6), norm.sf(4.5)),
    ),
    "hidden-minor": (
        formula("max(x[0] / 4, where(x[1] < -4.7, 2, 0))", normals(30), above=1),
        either(norm.sf(4), norm.sf(4.7)),
    ),
    "decoy": (formula("max(tanh(x[0]), where(x[1] > 5, 3, -3))", normals(4), above=2), norm.sf(5)),
    "3-of-200": (
        formula("x[3]**2 + x[50]**2 + x[199]**2", normals(200), above=30),
        stats.chi2.sf(30, 3),
    ),
    "two-sided-100": (formula("abs(sum(x)) / 10", normals(100), above=4.5), 2 * norm.sf(4.5)),
    "pareto": (
        formula(largest(5), law("scipy.pareto", 5, b=1.5), above=1e5),
        either(*[1e5**-1.5] * 5),
    ),
    "cauchy-sum": (formula("sum(x)", law("scipy.cauchy", 4), above=1e6), stats.cauchy.sf(1e6 / 4)),
    "corner": (formula("sum(x)", law("uniform", 6, low=0, high=1), above=5.8), 0.2**6 / 720),
    "coins": (
        formula("sum(x)", law("bernoulli", 100, p=0.1), above=30),
        stats.binom.sf(30, 100, 0.1),
    ),
    "counts": (formula("sum(x)", law("scipy.poisson", 3, mu=2), above=22), stats.poisson.sf(22, 6)),
    "2-of-8-faults": (
        formula("sum(x)", law("bernoulli", 8, p=1e-3), above=1.5),
        stats.binom.sf(1, 8, 1e-3),
    ),
    "stairs": (formula("floor(sum(x) / 4)", normals(4), above=1.5), norm.sf(4)),
    "pass-fail": (
        formula("where(x[0] + x[1] > 6.5, 1, 0)", normals(8), above=0.5),
        norm.sf(6.5 / 2**0.5),
    ),
    "tiny-units": (
        formula("1e-200 * (x[0] + x[1])", normals(3), above=7e-200),
        norm.sf(7 / 2**0.5),
    ),
    "small-ball": (formula("norm(x - 1)", normals(5), below=0.2), stats.ncx2.cdf(0.04, 5, 5)),
    "thin-arc": (
        formula("abs(x[1] - 3 + 0.3 * x[0]**2)", normals(2), below=0.01),
        mean_of(lambda x: norm.cdf(3.01 - 0.3 * x * x) - norm.cdf(2.99 - 0.3 * x * x)),
    ),
    "ripple": (
        formula("x[1] + sin(4 * x[0])", normals(2), above=5.5),
        mean_of(lambda x: norm.sf(5.5 - math.sin(4 * x))),
    ),
    "deep": (formula("sum(x)", law("exponential", 10, rate=1), above=55), stats.gamma.sf(55, 10)),
}
