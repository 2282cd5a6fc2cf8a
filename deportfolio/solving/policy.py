"""The constants that steer a search. `benchmarks/policy.py` gives a `Run` other values, to measure each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    # Scales
    reach: float = 10.0  # a focused space reaches this many times a variable's size
    loose: float = 2.0  # bounds are loose if they exceed the best point by more decades than this
    even_odds: float = 0.5  # where they exceed it by so many, about half of the new starts are sized
    whole_box: float = 0.1  # the share of searches that take the whole box, whatever the evidence
    tested: int = 5  # how many small variables of the survey's best point are tried far out
    same_place: float = 2e-3  # points within this share of each variable's length lie in one basin

    # The survey and the probe
    focused_share: float = 0.35  # of the survey, drawn last and at the scale of its best point
    enough: float = 0.7  # an asynchronous run goes on once this share of a sample has come back
    probe_gradients: tuple[int, int] = (12, 60)  # the fewest and the most gradients for a descent
    first_descent: float = 1 / 4  # the first descent's largest share of the budget
    look: float = 1 / 8  # further descents, and then hops, follow while the probe fits this share
    probe_descents: int = 3
    test_share: float = 0.05  # tests of the landscape's shape are made while they fit this share
    test_rounds: int = 30  # a run with fewer batches cannot spare one for the tests

    # Populations and descents
    turn: float = 0.5  # the share of what is left that hops, a rescue or a population may count on
    outclassed: float = 1e-3  # a search whose progress is this share of its gap to the best is given up
    idle_checks: int = 15  # a population stalls after so many checks without a record, plus one a variable
    window: int = 4  # the iterations over which a descent's progress is judged
    crawl: float = 1e-2  # a descent crawls if an iteration gains less than this share of the value
    long_descent: int = 30  # between hops, a descent pauses after this many of the shortest useful ones
    radii: tuple[float, float] = (0.1, 0.02)  # of a descent from a new start, and from a good point

    # Integers and categories
    mutated: float = 0.15  # the share of a population's trials that change a category on which all agree
    following: int = 8  # the iterations for which the reals follow a move of the integers
    hopeless: float = 0.3  # they stop if two iterations close less than this share of their gap
    tried: int = 6  # how many moves of the integers are evaluated from a model, or followed by the reals

    # Hops
    resume: int = 3  # a paused descent from the best point goes on after every so many hops
    hop_weights: tuple[float, ...] = (1.0, 1.0, 1.0)  # of the kinds in `hops.KINDS`, at first
    confirming: float = 6.0  # fresh starts weigh so many times more while only one minimum is known
    hop_patience: float = 10.0  # this many tries halve the weight of a kind, and a success doubles it
    candidates: float = 2.0  # a hop starts from the best of up to this many points for each variable

    # Noise
    faint: float = 10.0  # noise so many decades below the sample's spread leaves the search as it is
    repeats: float = 0.015  # the share of the budget for the answer's value; twice that chooses it
    significant: float = 2.0  # standard errors by which a candidate must lead a likelier one
    clear: float = 70.0  # a first step should change the value by this many times the noise
    least_signal: float = 2.0  # CMA-ES widens while its values vary by less than this many times the noise
    widest: float = 0.3  # up to this share of a variable's length

    # Stopping
    patience: int = 700  # evaluations for each variable that must pass without a gain, at first
    agreeing: int = 10  # that wait is divided by the number of starts that agree, up to this many


POLICY = Policy()
