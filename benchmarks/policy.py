"""What each mechanism of the search is worth, and better values for its constants, on training families.

python benchmarks/policy.py ablate [MECHANISM ...]     # switches each off in turn
python benchmarks/policy.py tune [--trials N]          # races values of the constants that matter

Both take --jobs N, and --share S to use only that share of the cases. A mechanism's worth is by how many
decades, damped, the log10 error rises without it.
"""

import argparse
import math
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from itertools import cycle
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from training_cases import draw, interval, score

from deportfolio import Float, hookimpl
from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.scores import gains
from deportfolio.racing.race import Race
from deportfolio.racing.space import SearchSpace
from deportfolio.reports.tables import Table
from deportfolio.solving.policy import POLICY
from deportfolio.solving.search.methods import choose_methods
from deportfolio_variants.de import DE

SETS = {
    "wide": lambda: [*draw("fits", 300, (2, 10), (30, 600)), *draw("loose", 150, (2, 10), (30, 600))],
    "snug": lambda: [
        *draw("textbook", 100),
        *draw("rugged", 80),
        *draw("landscapes", 80),
        *draw("applications", 80),
    ],
    "pitfalls": lambda: [*draw("pitfalls", 170), *draw("constrained-pitfalls", 48, (2, 6))],
    "integers": lambda: list(draw("mixed", 240, (3, 12), (50, 600))),
    "categories": lambda: list(draw("categories", 160, (3, 10), (30, 300))),
    "constraints": lambda: list(draw("constrained-models", 160, (2, 10), (40, 500))),
    "noise": lambda: list(draw("noisy", 240, (2, 10), (60, 1500))),
}
GENERAL = ("wide", "snug")
STALLING = ("snug", "pitfalls", "constraints")


def _never(*_):
    return False


def _without_rescuer(*arguments):
    return choose_methods(*arguments)._replace(rescuer=None)


def _anywhere(scales, count, rng):
    return scales.plain.decode(rng.random((count, scales.plain.dimension)))


# What switches each mechanism off, and the sets on which it can act. A plain name is a field of the policy,
# and a dotted one is something in deportfolio.solving to replace.
MECHANISMS = {
    "Scales": ({"even_odds": 99.0, "loose": 999.0}, (*GENERAL, "pitfalls")),
    "Test of the scale": ({"tested": 0}, ("snug", "pitfalls")),
    "Starts in the whole box": ({"whole_box": 0.0}, (*GENERAL, "pitfalls")),
    "Descent by factors": ({"search.probe._by_factors": lambda _, __, first: first}, ("wide",)),
    "Confirming starts": ({"confirming": 1.0}, GENERAL),
    "Focused survey": ({"focused_share": 0.04}, ("wide",)),
    "Guesses at a valid region": ({"search.survey._guesses": _anywhere}, ("pitfalls",)),
    "Long look": ({"look": 0.0}, GENERAL),
    "Outclassed": ({"outclassed": 0.0}, GENERAL),
    "Idle population": ({"idle_checks": 10**6}, ("snug", "integers")),
    "Population on course": ({"search.stage.Stage.is_on_course": _never}, STALLING),
    "Crawl": ({"crawl": 0.0}, GENERAL),
    "Long descent": ({"long_descent": 10**6}, GENERAL),
    "Resume": ({"resume": 10**6}, GENERAL),
    "Rescue": ({"search.polish.choose_methods": _without_rescuer}, STALLING),
    "Blocked descent": ({"search.monitor.Monitor._is_blocked": _never}, ("pitfalls",)),
    "Other bound": ({"search.bounds.cross_bounds": _never}, ("snug", "pitfalls")),
    "Wide first radius": ({"radii": (0.021, 0.02)}, GENERAL),
    "Redraw": ({"hop_weights": (1.0, 0.0, 1.0)}, GENERAL),
    "Jump": ({"hop_weights": (1.0, 1.0, 0.0)}, GENERAL),
    "Learning from hops": ({"search.hops.Hops.learn": _never}, GENERAL),
    "Candidates for a hop": ({"candidates": 0.0}, GENERAL),
    "Moves of the integers": ({"tried": 0}, ("integers", "categories")),
    "Following reals": ({"search.polish.Polisher._follow": _never}, ("integers", "categories")),
    "Hopeless following": ({"hopeless": 0.0}, ("integers",)),
    "Mutated categories": ({"mutated": 0.0}, ("categories",)),
    "Faint noise": ({"faint": 1e6}, ("noise", "pitfalls")),
    "Significant lead": ({"significant": 0.0}, ("noise",)),
    "Widening": ({"least_signal": 0.0}, ("noise",)),
}
RANGES = {
    "even_odds": (0.3, 2.5),
    "loose": (1.0, 3.0),
    "reach": (4.0, 30.0),
    "look": (0.04, 0.3),
    "turn": (0.2, 0.9),
    "crawl": (1e-3, 0.1),
    "candidates": (0.3, 8.0),
}


@cache
def cases_of(name, share):
    """That share of a set, spread evenly over it."""
    cases = SETS[name]()
    return [cases[i] for i in np.linspace(0, len(cases) - 1, math.ceil(share * len(cases))).astype(int)]


def scores(cases, changes, jobs):
    return np.array(Parallel(jobs)(delayed(score_with)(case, changes) for case in cases))


@contextmanager
def changed(changes):
    """The policy with these changes, inside which the dotted names are replaced."""
    policy = replace(POLICY, **{name: value for name, value in changes.items() if "." not in name})
    with ExitStack() as stack:
        for name in filter(lambda name: "." in name, changes):
            stack.enter_context(patch(f"deportfolio.solving.{name}", changes[name]))
        yield policy


def score_with(case, changes, solver="auto"):
    with changed(changes) as policy:
        return score(case.problem(), case.budget, case.instance, solver, policy)


def ablate(names, share, jobs):
    usual = cache(lambda name: scores(cases_of(name, share), {}, jobs))
    print("| Mechanism | Worth, with its 95% interval |\n| --- | --- |")
    for name in names or MECHANISMS:
        changes, sets = MECHANISMS[name]
        worth = {each: gains(scores(cases_of(each, share), changes, jobs), usual(each)) for each in sets}
        print(f"| {name} | {', '.join(f'{each} {interval(x)}' for each, x in worth.items())} |", flush=True)


class Scoreboard:
    """What the racer needs of one, for candidates whose parameters are the policy's constants."""

    def __init__(self, jobs):
        self.jobs = jobs

    def run(self, candidates, cases, advance):
        for candidate in candidates:
            changes = {name: candidate.solver.params[name] for name in RANGES}
            candidate.outcomes |= zip(cases, scores(cases, changes, self.jobs), strict=True)

    def scores(self, candidates, case):
        return np.array([candidate.outcomes[case] for candidate in candidates])


def tune(trials, share, jobs):
    declared = {name: Float(getattr(POLICY, name), tune=ends, log=True) for name, ends in RANGES.items()}

    class Plugin:
        @hookimpl
        def deportfolio_variants(self):
            return [type("Constants", (DE,), {"name": "constants", **declared})]

    registry().add("benchmark", Plugin)
    cases = [case for name in (*GENERAL, "pitfalls", "constraints") for case in cases_of(name, share)]
    cases = [cases[i] for i in np.random.default_rng(0).permutation(len(cases))]
    space = SearchSpace([Preset("constants").updated({})], list(RANGES))
    race = Race(Scoreboard(jobs), space, cycle(cases), math.ceil(150 * share), 0)
    list(race.search(trials, lambda _: None))
    finalists = race.standings(race.final(lambda _: None))
    rows = [
        [*(f"{race.candidates[i].solver.params[name]:.2g}" for name in RANGES), f"{race.gains()[i]:+.2f}"]
        for i in finalists
    ]
    print(Table("Finalists", [*RANGES, "gain over today's values"], rows).markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["ablate", "tune"])
    parser.add_argument("mechanisms", nargs="*")
    parser.add_argument("--trials", type=int, default=33)
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := [name for name in options.mechanisms if name not in MECHANISMS]:
        parser.error(f"no mechanism is called {unknown[0]!r}; there are: {', '.join(MECHANISMS)}")
    if not 0 < options.share <= 1:
        parser.error("--share must be above 0 and at most 1")
    if options.task == "ablate":
        ablate(options.mechanisms, options.share, options.jobs)
    else:
        tune(options.trials, options.share, options.jobs)
