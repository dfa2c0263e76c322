"""A stand-in for a real solver: the peak temperature behind a heat shield, by time steps.

With no argument it reads CSV from standard input and writes CSV. With the name of an input deck
it solves that one case and writes a listing, as older codes do.
"""

import csv
import math
import sys
from pathlib import Path


def peak_temperature_k(flux_w_m2, thickness_m, conductivity_w_m_k):
    front = back = peak = 290.0
    for second in range(300):
        heating = flux_w_m2 * math.sin(math.pi * second / 120) ** 2 if second < 120 else 0.0
        through = conductivity_w_m_k * (front - back) / thickness_m
        front += (heating - 0.85 * 5.67e-8 * front**4 - through) / 4000
        back += through / 6000
        peak = max(peak, back)
    return peak


if len(sys.argv) > 1:
    numbers = [float(line.split()[1]) for line in Path(sys.argv[1]).read_text().splitlines()]
    Path("panel.out").write_text(f"PANEL SOLVER\nPEAK = {peak_temperature_k(*numbers):.8E} K\n")
else:
    print("peak_k")
    for row in csv.DictReader(sys.stdin):
        print(peak_temperature_k(**{name: float(value) for name, value in row.items()}))
