"""The verdict of a tuning: which preset to keep, and what to run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from deportfolio.contract.presets import AUTO, Preset
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import Outcome, Task
from deportfolio.racing.scoreboard import Candidate, Scoreboard
from deportfolio.selection.auto import Auto
from deportfolio.tuning.family import Family
from deportfolio.tuning.held_out import HeldOut
from deportfolio.tuning.schedule import Schedule
from deportfolio.tuning.starts import with_polish

DEFAULTS, TUNED, POLISHED = "defaults", "tuned", "polished"
PRIOR, PRIMED = "prior", "with prior"
"""The roles of auto with the family's prior, and of the kept preset with it."""
_DISQUALIFIED = "the winner was disqualified in the held-out runs"


@dataclass(frozen=True)
class Verdict:
    presets: dict[str, Preset]
    """What is saved, by its role in the `comparison`. The first is the tuning's own preset."""
    recommended: str
    """The role of one of those, or `AUTO`."""
    objection: str | None
    """Why the winner has not proved better than a variant's defaults, or than auto."""
    validation: dict[str, Any]
    comparison: dict[str, dict[str, Any]]
    held_out: str

    @property
    def preset(self) -> Preset:
        return next(iter(self.presets.values()))


class Judge:
    """Makes the held-out runs. `name` is that of the preset."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        scoreboard: Scoreboard,
        schedule: Schedule,
        auto: Auto,
        name: str,
        family: Family | None,
    ) -> None:
        self._progress, self._scoreboard, self._schedule = dispatcher.progress, scoreboard, schedule
        self._auto, self._name, self._family = auto, name, family
        self._outcomes: dict[str, dict[Task, Outcome]] = {}

    def of_variant(self, defaults: Preset, winner: Preset | None, lead: float) -> Verdict:
        """The winner, with this `lead` in the race, must prove better than the defaults."""
        self._run(DEFAULTS, defaults, required=f"the defaults of {defaults.variant}")
        self._run(AUTO, Preset(AUTO))
        if winner is None or not self._run(TUNED, winner):
            why = _DISQUALIFIED if winner else "no other setting finished"
            return self._verdict(DEFAULTS, defaults, why, {})
        validation = self._held_out().validation(DEFAULTS, TUNED)
        if objection := _objection(validation, lead):
            return self._verdict(DEFAULTS, defaults, objection, validation)
        return self._verdict(TUNED, winner, None, validation)

    def of_solver(self, winner: Preset) -> Verdict:
        """A whole solver has no defaults but auto, and is kept whether or not it beats that."""
        self._run(AUTO, Preset(AUTO), required=AUTO)
        if not self._run(TUNED, winner):
            return self._verdict(TUNED, winner, _DISQUALIFIED, {})
        validation = self._held_out().validation(AUTO, TUNED)
        return self._verdict(TUNED, winner, _objection(validation, 1.0), validation)

    def _run(self, role: str, preset: Preset, required: str = "") -> bool:
        """Whether it finished. If it is `required` to, that is its name in the error."""
        held_out, outcomes = self._schedule.held_out(), dict[Task, Outcome]()
        groups: dict[Any, list[Task]] = {}
        for subject, tasks in held_out.items():
            prior = self._family.prior(subject) if self._family and preset.prior else None
            groups.setdefault(prior, []).extend(tasks)
        with self._progress(f"Held-out runs, {role}", sum(map(len, held_out.values()))) as advance:
            for prior, tasks in groups.items():
                candidate = Candidate(replace(self._auto if preset.variant == AUTO else preset, prior=prior))
                if required:
                    self._scoreboard.require(candidate, tasks, advance, required)
                else:
                    self._scoreboard.run([candidate], tasks, advance)
                if candidate.failure:
                    return False
                outcomes |= candidate.outcomes
        self._outcomes[role] = outcomes
        return True

    def _held_out(self, by_speed: bool = False) -> HeldOut:
        return HeldOut(self._scoreboard, self._schedule, self._outcomes, by_speed)

    def _verdict(
        self, role: str, preset: Preset, objection: str | None, validation: dict[str, Any]
    ) -> Verdict:
        presets = {role: (preset := replace(preset, name=self._name))}
        if self._family and role in self._outcomes:
            primed = replace(preset, prior=self._family.prior())
            # Problems may share their variables and nothing else, and then a prior only costs.
            if self._run(PRIMED, primed) and self._held_out(True).overall(role, PRIMED)["gain"]["mean"] >= 0:
                presets = {PRIMED: (preset := primed)}
        polished = replace(with_polish(preset), name=f"{self._name}-{POLISHED}")
        if polished != preset and self._run(POLISHED, polished):
            presets[POLISHED] = polished
        if self._family:
            alone = Preset(AUTO, name=f"{self._name}-{PRIOR}", prior=self._family.prior())
            presets |= {PRIOR: alone} if self._run(PRIOR, alone) else {}
        held_out = self._held_out(by_speed=self._family is not None)
        comparison = held_out.comparison()
        best = _best_of(comparison, [role for role in presets if role in comparison])
        return Verdict(presets, best, objection, validation, comparison, held_out.kind)


def _objection(validation: Mapping[str, Any], lead: float) -> str | None:
    if validation["gain"]["high"] < 0:
        return "the best candidate is significantly worse"
    if not validation["significant"]:
        return "the gain is not significant"
    return "the defaults won the final" if lead <= 0 else None


def _best_of(comparison: Mapping[str, Mapping[str, Any]], offered: list[str]) -> str:
    """The role to recommend. To displace auto, a solver must prove better.

    A prior leaves auto as it is but for its start, so it need only lead.
    """

    def gain(role: str) -> float:
        return float(comparison[role]["gain"]["mean"])

    ahead = [
        role
        for role in offered
        if AUTO not in comparison or comparison[role]["significant"] or (role == PRIOR and gain(role) > 0)
    ]
    return max(ahead, key=gain, default=AUTO)
