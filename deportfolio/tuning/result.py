"""What a tuning found."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deportfolio.contract.parameters import Value
from deportfolio.contract.presets import Preset
from deportfolio.contract.priors import Prior
from deportfolio.tuning.intervals import Interval

if TYPE_CHECKING:
    import pandas as pd

_ABLATION = ["parameter", "default", "value", "gain", "low", "high"]


@dataclass
class Tuning:
    """`variant`, `params`, `run_settings`, `polish_params` and `prior` make up the preset.

    For one variant they are the tuned values if those `improved` on its defaults, and else the defaults.
    For a whole solver they are the best found, and `improved` says whether that beats auto significantly.
    """

    variant: str
    params: dict[str, Value]
    polish: float
    restarts: bool
    improved: bool
    verdict: str
    trials: int
    """How many settings were tried, the defaults included."""
    validation: dict[str, Any] = field(repr=False)
    """The best candidate against the defaults, or auto, on held-out runs; empty if there was none."""
    settings: dict[str, dict[str, Any]] = field(repr=False)
    """The default, the range and the best candidate's value of each tuned parameter."""
    importance: dict[str, float] = field(repr=False)
    """Each tuned parameter's share of the gains in the `ablation`."""
    history: list[dict[str, Any]] = field(repr=False)
    """For each trial: its settings, the blocks it ran, its gains in the race and the final, its failure."""
    setup: dict[str, Any] = field(repr=False)
    runs: dict[str, int] = field(repr=False)
    timed_out: bool = field(repr=False)
    study: str = field(repr=False)
    preset: Path | None = None
    """The preset's file, if one was written."""
    run_settings: dict[str, Value] = field(default_factory=dict)
    """All of the preset's settings: polish, restarts and the rest."""
    recommended: dict[str, Any] = field(default_factory=dict, repr=False)
    """What to run, as arguments of `minimize`."""
    recommended_name: str = "auto"
    comparison: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    """The held-out results of "auto", "defaults", "tuned" and "polished", and their leads over auto.

    For a family there are also "prior", which is auto with it, and "with prior", which is the preset. Each
    row then has the `evaluations` that it took to reach the answers, and the share of auto's that it `saved`.
    """
    warnings: list[str] = field(default_factory=list, repr=False)
    label: str = ""
    """What was tuned: the variant, or the local search that runs beside it."""
    polish_params: dict[str, Value] = field(default_factory=dict)
    """The parameters of the local searches that are not at their defaults."""
    prior: dict[str, Any] | None = field(default=None, repr=False)
    """Where the family's answers lay, as `minimize` takes it."""
    recommended_preset: Path | None = field(default=None, repr=False)
    """The file of what is recommended, if that is not auto and files were written."""
    changes: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """The rows of `ablation`, and those of the changes that were run and not `kept`."""

    @property
    def ablation(self) -> "pd.DataFrame":
        """The changes that the preset keeps, the most valuable first, with their gains and 90% intervals."""
        import pandas as pd

        # As objects, since a column of mixed values must not turn its integers into floats.
        table = pd.DataFrame(_kept(self), columns=_ABLATION, dtype=object)
        return table.astype(dict.fromkeys(("gain", "low", "high"), float))

    def trials_dataframe(self) -> "pd.DataFrame":
        """`history` as a table: a row for each trial, with a column for each searched name."""
        import pandas as pd

        trials = pd.DataFrame(self.history).astype({"gain": float, "final_gain": float})
        settings = pd.DataFrame(list(trials.pop("settings")))
        settings = settings.rename(columns={name: f"{name}_parameter" for name in trials.columns})
        return trials.join(settings).set_index("trial")

    @property
    def disqualified(self) -> list[dict[str, Any]]:
        """The trials that crashed or hung."""
        return [trial for trial in self.history if trial["failure"]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings as a preset, with a note of where they came from."""
        about = {"verdict": self.verdict, "trials": self.trials, **self.setup}
        if self.validation:
            found = self.validation
            about["held_out"] = {
                **{key: round(found[key], 2) for key in ("default", "tuned")},
                **{key: [round(x, 2) for x in found[key].values()] for key in ("decades", "gain")},
                **{key: found[key] for key in ("wins", "ties", "losses")},
            }
        if kept := _kept(self):
            about["gains"] = {change["parameter"]: round(change["gain"], 2) for change in kept}
        if "auto" in self.comparison:
            about["mean_log10_error"] = {
                role: round(row["log_error"], 2) for role, row in self.comparison.items()
            }
        settings: dict[str, Any] = self.run_settings | {"polish": self.polish, "restarts": self.restarts}
        prior = Prior.from_table(self.prior) if self.prior else None
        preset = Preset(self.variant, self.params, polish_params=self.polish_params, prior=prior, **settings)
        preset.save(Path(path), about)


def _kept(tuning: Tuning) -> list[dict[str, Any]]:
    return [{key: change[key] for key in _ABLATION} for change in tuning.changes if change["kept"]]


def summary(tuning: Tuning) -> dict[str, Any]:
    """All of `tuning` as plain data."""
    derived = {"disqualified": tuning.disqualified, "ablation": _kept(tuning)}
    return {f.name: getattr(tuning, f.name) for f in fields(tuning)} | derived


def findings(tuning: Tuning) -> list[str]:
    """What lies behind the verdict, in sentences."""
    lines = [
        f"Tried {tuning.trials} settings{' before the time ran out' if tuning.timed_out else ''}; "
        f"made {tuning.runs['made']} runs and reused {tuning.runs['reused']}."
    ]
    if prior := tuning.prior:
        sizes = [len(cluster["answers"]) for cluster in prior["clusters"]]
        clusters = f", in {len(sizes)} clusters" * (len(sizes) > 1)
        lines.append(f"The preset's prior holds the answers of {sum(sizes)} problems{clusters}.")
    if found := tuning.validation:
        lines += [
            f"Mean log10 error: {found['baseline']} {found['default']:.2f}, tuned {found['tuned']:.2f}; "
            f"decades gained {Interval(**found['decades'])}.",
            f"Gain in score: {Interval(**found['gain'])}. "
            f"Win/tie/loss: {found['wins']}/{found['ties']}/{found['losses']}.",
        ]
        if found["interval_over"] == "runs":
            lines.append("The intervals are over runs, so they speak only of the problems in the table.")
        if not all(row["optimum_known"] for row in found["problems"]):
            lines.append("Where the optimum is unknown, errors are relative to the best values found.")
        if never := [
            row["problem"] for row in found["problems"] if not row["default_feasible"] + row["tuned_feasible"]
        ]:
            lines.append(f"NO FEASIBLE POINT was found on {'; '.join(never)}, so violations were compared.")
    return lines
