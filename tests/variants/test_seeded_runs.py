"""Stored runs are reused while a variant's `version` stays, so its runs under a seed must stay too."""

import numpy as np
import pytest

RECORDED = {
    "de": (1, 0.284026360613),
    "jade": (1, 0.224156322377),
    "shade": (1, 0.201843100319),
    "lshade": (1, 0.210678949681),
    "jso": (1, 0.193099901315),
    "dish": (1, 0.236995320057),
    "lshade-rsp": (1, 0.331981319176),
    "ilshade-rsp": (1, 0.286545899417),
    "rasp-shade": (1, 0.34968731015),
    "rde": (1, 0.247559984601),
    "rdex": (1, 0.299859238262),
    "l-srtde": (1, 0.234031764572),
    "rsde": (1, 0.202317406735),
    "unbounded-de": (1, 0.286465641436),
    "ushade": (1, 0.259540315737),
    "cl-srde": (1, 0.213477280347),
    "lshade-cnepsin": (1, 0.211954742249),
    "ea4eig": (1, 0.285626818674),
    "hses": (1, 0.315527935499),
    "ebowithcmar": (1, 0.436832393339),
    "nl-shade-rsp": (1, 0.329446641465),
    "nl-shade-lbc": (1, 0.308954651384),
    "s-lshade-dp": (1, 0.277497072815),
    "arrde": (1, 0.224484747192),
    "ude2": (2, 0.125891520222),
    "ude3": (2, 0.160242734738),
    "dycors": (1, 0.220133489595),
}
"""Each variant's version, and the mean of the coordinates that it asks for. Another random draw moves a mean
by about 1e-3, and another processor's rounding by about 1e-15."""
SMALL = {"N_max": 20, "gensize": 10, "T_min": 10, "alpha": 3, "beta": 4, "SG": 3, "Lp": 5, "ps": 1}
"""Small enough for every mechanism to act within a short run. With `ps` at 1 a covariance has full rank, as
it must: rounding alone decides the eigenvectors of a null space."""


def terraces(x):
    """Rounded, so that there are ties and no comparison hangs on the last bits."""
    return np.round(((x - 0.2) ** 2 - np.cos(40 * x) / 5).sum(axis=1), 2)


def infeasibility(x):
    return np.round(np.maximum(x.sum(axis=1) - 1, 0), 2)


def fingerprint(drive, name):
    declared = drive(name).variant.parameters()
    params = {key: value for key, value in SMALL.items() if key in declared}
    run, asked = drive(name, 4, 800, terraces, phi=infeasibility, **params), []
    while run.variant.used < 800:
        asked.append(run.step(terraces, infeasibility))
    return round(float(np.concatenate(asked).mean()), 12)


@pytest.mark.parametrize("name", RECORDED)
def test_a_seed_gives_the_recorded_run(drive, name):
    version, mean = RECORDED[name]
    assert drive(name).variant.version == version
    assert fingerprint(drive, name) == pytest.approx(mean, abs=1e-9), "raise its version, and record it anew"
