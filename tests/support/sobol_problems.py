"""Ishigami's function and Sobol's g-function, with their exact first-order and total indices."""

import numpy as np


def _scenario(expression, inputs):
    model = {"kind": "expression", "expression": expression}
    return {"model": model, "inputs": inputs, "question": [{"kind": "sobol"}]}


def ishigami(a=7, b=0.1):
    angle = {"distribution": "uniform", "low": -np.pi, "high": np.pi}
    first, second = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8
    joint = 8 * b**2 * np.pi**8 / 225
    indices = np.array([[first, second, 0], [first + joint, second, joint]])
    expression = f"sin(x0) + {a} * sin(x1)**2 + {b} * x2**4 * sin(x0)"
    scenario = _scenario(expression, dict.fromkeys(["x0", "x1", "x2"], angle))
    return scenario, indices / (first + second + joint)


def g_function(coefficients=(0, 1, 4.5, 9, 99, 99, 99, 99)):
    parts = 1 / (3 * (1 + np.array(coefficients)) ** 2)
    product = np.prod(1 + parts)
    indices = np.array([parts, parts * product / (1 + parts)]) / (product - 1)
    factors = [f"(abs(4 * x{k} - 2) + {a}) / {1 + a}" for k, a in enumerate(coefficients)]
    unit = {"distribution": "uniform", "low": 0, "high": 1}
    return _scenario(" * ".join(factors), {f"x{k}": unit for k in range(len(parts))}), indices


def indices_of(result, keys=("first_order", "total")):
    records = sorted(result.details["indices"], key=lambda record: record["input"])
    return np.array([[record[key] for record in records] for key in keys])
