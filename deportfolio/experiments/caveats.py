"""What a reader must be told before trusting the figures of an experiment."""

from collections.abc import Mapping, Sequence

_NAMED = 5


def listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return ", ".join(items[:_NAMED]) + more


def beaten_optima(margins: Mapping[str, float]) -> str:
    """`margins` says by how much, for the name of each problem."""
    problems = listed([f"{name} (by {margin:.3g})" for name, margin in margins.items()])
    return f"Runs beat the stated optimum of {problems}, so errors there count from the best value found."


def failed_evaluations(counts: Mapping[str, Sequence[int]]) -> str:
    """`counts` has those of each run with any, for the name of each problem."""
    problems = listed(
        [f"{name} ({sum(own):,} in {len(own):,} run{'s' * (len(own) > 1)})" for name, own in counts.items()]
    )
    return (
        f"Evaluations failed on {problems}. Repeating the command makes such a run on your own problem "
        "again, if its points no longer fail."
    )


def changed_inputs(problem: str, files: Sequence[str]) -> str:
    return f"The stored runs of {problem} are not reused, since {listed(files)} changed after them."


def unnoticed_noise(problems: Sequence[str]) -> str:
    return (
        f"The values of {listed(problems)} are noisy, and some runs report only their luckiest. "
        "Declare noisy = True, so that every run ends with a mean of fresh evaluations."
    )


def same_settings(label: str, first: str) -> str:
    return f"{label} has the same settings as {first}, so they count once in ranks and tests."
