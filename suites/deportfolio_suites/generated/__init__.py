"""Seeded generators of problems with known optima, in many families, to tune and train on."""

from dataclasses import replace

from deportfolio_suites.generated import (
    categories,
    constrained_models,
    curves,
    designs,
    estimation,
    fits,
    landscapes,
    loose,
    mixed,
    operations,
    physical,
    residuals,
    rugged,
    steps,
    switches,
)
from deportfolio_suites.generated.posing import Habits
from deportfolio_suites.generated.suite import Generated, Realistic

__all__ = ["REALISTIC_SUITES", "SUITES"]

SUITES = (
    Generated(
        "applications",
        "Generated fits, estimation, geometry, control and planning problems",
        curves.FAMILIES + estimation.FAMILIES + physical.FAMILIES + operations.FAMILIES,
    ),
    Generated(
        "landscapes", "Generated funnels, ridges, traps, plateaus and rugged fields", landscapes.FAMILIES
    ),
    Generated("designs", "Generated design and planning problems with constraints", designs.FAMILIES),
)

_WIDE = Habits(snug=0.12, tenfold=0.38, wide=0.18, common=0.2, far=0.12, rounding=0.12)
_FAIR = Habits(snug=0.6, tenfold=0.28, wide=0.04, common=0.04, far=0.04)

REALISTIC_SUITES = (
    Realistic("fits", "Generated regressions and likelihoods that leave a residual", fits.FAMILIES, _WIDE),
    Realistic("loose", "Generated applications and landscapes with loose bounds", loose.FAMILIES, _WIDE),
    Realistic(
        "noisy",
        "Generated problems with fresh noise on every call",
        fits.FAMILIES[::2] + loose.FAMILIES[::2] + rugged.FAMILIES[::3] + mixed.FAMILIES[::3],
        replace(_FAIR, noisy=True),
    ),
    Realistic(
        "rugged", "Generated engineering models with many minima, jumps and fines", rugged.FAMILIES, _FAIR
    ),
    Realistic("mixed", "Generated models with integers and reals", mixed.FAMILIES, _FAIR),
    Realistic(
        "constrained-models",
        "Generated constrained models, many with integers, local optima or separate feasible regions",
        constrained_models.FAMILIES,
        Habits(snug=0.4, tenfold=0.35, wide=0.1, common=0.1, far=0.05),
    ),
    Realistic(
        "residuals",
        "Generated least-squares fits, posed with their residual vectors",
        residuals.FAMILIES,
        replace(_WIDE, rounding=0),
    ),
    Realistic("categories", "Generated models with unordered choices", categories.FAMILIES, _FAIR),
    Realistic("steps", "Generated counts, tables and readings that move in steps", steps.FAMILIES, _FAIR),
    Realistic(
        "constrained-switches", "Generated designs whose units can be switched off", switches.FAMILIES, _FAIR
    ),
)
