"""Stands in for a real simulator: it reads design.in, and writes design.out or fails. The model is a toy."""

import math
import sys

WIDTH = LENGTH = 0.1  # m
CONDUCTIVITY = 200  # W/(m K)
DENSITY = 2.7e6  # g/m³

with open("design.in") as deck:
    design = {name: float(value) for name, value in map(str.split, deck)}
fins, thickness, height = design["fins"], design["thickness_mm"] / 1000, design["height_mm"] / 1000

gap = (WIDTH - fins * thickness) / (fins - 1)
if gap <= 0:
    sys.exit("simulator: the fins overlap, so there is no mesh")
transfer = 25 * math.tanh((gap / 0.004) ** 2)  # W/(m² K); narrow gaps choke the flow of air
m = math.sqrt(2 * transfer / (CONDUCTIVITY * thickness))
area = 2 * fins * LENGTH * math.tanh(m * height) / m + (fins - 1) * gap * LENGTH

with open("design.out", "w") as report:
    print("thermal resistance", 1 / (transfer * area), file=report)
    print("mass", fins * thickness * height * LENGTH * DENSITY, file=report)
