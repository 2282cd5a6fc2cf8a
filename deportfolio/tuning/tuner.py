"""A whole tuning: the race, the ablation, the prior and the verdict.

It is a function of the recipe and the outcomes of runs alone. To resume is to start again, and to find the
finished runs in the store.
"""

import json
import math
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from optuna.samplers import BaseSampler

from deportfolio.contract.presets import AUTO, SETTINGS, Preset, find_preset, polish_parameters, preset_files
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.files import safe_name
from deportfolio.racing.race import FINALISTS, Race, final_blocks
from deportfolio.racing.scoreboard import Scoreboard
from deportfolio.racing.space import ALL, SearchSpace, values_of
from deportfolio.selection.auto import Auto
from deportfolio.tuning.ablation import Ablation, Change
from deportfolio.tuning.changes import edge_warnings, importance, reported
from deportfolio.tuning.family import Family, Learner
from deportfolio.tuning.forecast import Forecast
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.result import Tuning
from deportfolio.tuning.schedule import Schedule
from deportfolio.tuning.starts import starting_presets
from deportfolio.tuning.studies import StudyStore
from deportfolio.tuning.subjects import gather_subjects
from deportfolio.tuning.verdict import Judge, Verdict
from deportfolio.tuning.wording import spelt

VERSION = 3
"""Raise it whenever the same recipe would lead to other trials; studies are named by it."""
_STARTS = 1 / 3
"""At most this share of the trials are starts, so that most of them profit from the runs."""


class _OutOfTime(Exception):
    pass


class Tuner:
    """Checks a recipe before anything is run or written.

    Presets under `artifacts` can be started from, and its selector is that of auto. Without `artifacts`,
    no preset is written.
    """

    def __init__(
        self, recipe: TuningRecipe, artifacts: Path | None, sampler: BaseSampler | None = None
    ) -> None:
        if not isinstance(sampler, BaseSampler | None):
            raise DeportfolioError(
                f"sampler must be an Optuna sampler, such as TPESampler(), not {sampler!r:.60}"
            )
        self.recipe, self._artifacts, self._sampler = recipe, artifacts, sampler
        # An earlier prior may hold the answers of problems that are now held out.
        self._start = start = replace(find_preset(recipe.alg, artifacts), prior=None) if recipe.alg else None
        if start and start.variant == AUTO:
            raise DeportfolioError(f"{recipe.alg} holds only a prior; leave out --alg to learn a new one")
        self._local = start.name if start and start.name == start.polish_method else None
        """The local search that was named in place of a variant."""
        constrained = start is not None and registry().variant(start.variant).handles_constraints
        self.subjects = gather_subjects(recipe, constrained)
        label = start.label if start else self._problem_names()[0]
        self.name = recipe.name.removesuffix(".toml") or safe_name(f"{label}-tuned")
        taken = (*registry().variants, *registry().local_searches, AUTO)
        if self.name != safe_name(self.name) or self.name.lower() in taken:
            raise DeportfolioError(
                f"a preset cannot be called {self.name!r}; use a plain word that names no algorithm"
            )
        self.warnings: list[str] = []
        if artifacts is not None and self.name in preset_files():
            self.warnings.append(
                f"Your {self.name} hides the installed preset of that name wherever this artifacts folder "
                "is used; --name gives it another."
            )
        self.space = self._space(recipe.set)
        self.schedule = Schedule.of(self.subjects, recipe)
        self._auto = Auto.find(artifacts)

    def _space(self, pins: Mapping[str, object]) -> SearchSpace:
        names, budget = list(self.recipe.params), max(subject.budget for subject in self.subjects)
        if self._start:
            starts = [self._start]
            if (method := self._local) and ALL in names:
                # A local search was named, so its parameters are meant and not the variant's.
                tuned = [
                    name
                    for name, parameter in polish_parameters().items()
                    if parameter.tune and name not in pins
                ]
                names = [name for name in names if name != ALL] + [
                    name for name in tuned if name.startswith(f"{method}.")
                ]
        else:
            starts = starting_presets(any(subject.constrained for subject in self.subjects), budget)
            names += [name for name in SETTINGS if ALL in names and name not in pins]
        space = SearchSpace(starts, names, pins, self.recipe.ranges, budget)
        space.check()
        return space

    def announcement(self) -> str:
        training, held_out = len(self.schedule.training_families), len(self.schedule.held_out_families)
        what = f"the whole solver, among {len(self.space.branches)} variants,"
        if self._start:
            what = f"{', '.join(self.space.names)} of {self._local or self._start.variant}"
        return (
            f"Tuning {what} on {', '.join(self._problem_names())} at {self._setup()['budget']} evaluations. "
            f"Families to train on: {training}; held out: {held_out or 'none, but fresh seeds'}."
            + " The problems share their variables, so a prior is learnt too."
            * bool(self.schedule.members)
        )

    def _problem_names(self) -> list[str]:
        names = (s.case.suite if isinstance(s.case, SuiteCase) else s.name for s in self.subjects)
        return list(dict.fromkeys(names))

    def _setup(self) -> dict[str, Any]:
        budgets = {subject.budget for subject in self.subjects}
        return {
            "problems": self._problem_names(),
            "dimensions": sorted({subject.case.dimension for subject in self.subjects}),
            "budget": str(self.recipe.budget or ", ".join(map(str, sorted(budgets)))),
            "seed": self.recipe.seed,
        }

    def prepare(self, dispatcher: Dispatcher) -> Forecast:
        """Evaluate a few points of each problem, to recognise it and to time it. This comes before `run`."""
        seconds = self.recipe.run_timeout
        self.subjects = [s._replace(case=dispatcher.verified(s.case, seconds)) for s in self.subjects]
        self.schedule = Schedule.of(self.subjects, self.recipe)
        timings = dispatcher.timings([subject.case for subject in self.subjects], seconds)
        # A suite knows the true values of its noisy problems.
        if noisy := [c for c, t in timings.items() if t.undeclared_noise and not isinstance(c, SuiteCase)]:
            self.warnings.append(
                f"{noisy[0].function} is noisy: give it noisy = True, or a solver that is not adaptive "
                "is scored by its luckiest value."
            )
            if not self._start and "adaptive" not in (*self.recipe.params, *self.recipe.ranges):
                self.space = self._space({"adaptive": True, **self.recipe.set})
        polished = "polish" in self.space.names or self.space.starts[0].polish > 0
        return Forecast.of(self.schedule, list(timings.values()), polished, dispatcher.executor.jobs)

    def _study_name(self) -> str:
        """The set-up is in the name, so that another gets another study."""
        first = self.space.starts[0]
        identity = [
            VERSION,
            type(self._sampler).__qualname__,
            self.recipe.run_timeout,
            self.recipe.blocks,
            self.schedule.block_size,
            [
                (variant, name, repr(axis.distribution), str(axis.form))
                for variant, branch in self.space.branches.items()
                for name, axis in branch.axes.items()
            ],
            [(subject.name, subject.budget, subject.case.revision) for subject in self.subjects],
            [task.spec(first).key for task in self.schedule.first_lap()],
        ]
        digest = sha256(json.dumps(identity).encode()).hexdigest()
        return f"{safe_name(self._local or first.variant) if self._start else 'solver'}-{digest[:12]}"

    def run(self, dispatcher: Dispatcher, storage: str | None = None) -> Tuning:
        """Tune, judge, and write the presets."""
        recipe, file = self.recipe, dispatcher.artifacts / "studies.sqlite"
        scoreboard = Scoreboard(dispatcher, recipe.run_timeout)
        tasks, size = self.schedule.tasks(), self.schedule.block_size
        race = Race(scoreboard, self.space, tasks, size, recipe.seed, recipe.blocks, sampler=self._sampler)
        with closing(StudyStore(self._study_name(), self._setup(), storage, file)) as study:
            scoreboard.failures = study
            timed_out = self._search(dispatcher, scoreboard, race, study)
            raced = race.gains()
            with dispatcher.progress("Final", FINALISTS * final_blocks(len(raced)) * size) as advance:
                finalists = race.final(advance)
            # A variant's defaults are not the winner but its opponent.
            opponent = self.space.starts[0] if self._start else None
            ranked = race.standings(finalists or [0])
            best = next((i for i in ranked if race.candidates[i].solver != opponent), None)
            study.note("winner", best)
            winner, kept, undone = self._ablate(dispatcher, scoreboard, race, best)
            judge = Judge(
                dispatcher,
                scoreboard,
                self.schedule,
                self._auto,
                self.name,
                self._learn(dispatcher, scoreboard),
            )
            if opponent:
                verdict = judge.of_variant(opponent, winner, float(race.gains()[best or 0]))
            else:
                verdict = judge.of_solver(winner or self.space.starts[0])
        preset, settings = verdict.preset, self._settings(winner)
        changes = reported(verdict, kept, undone)
        named = (self._local or self._start.label) if self._start else None
        tuning = Tuning(
            preset.variant,
            dict(preset.params),
            preset.polish,
            preset.restarts,
            improved=verdict.objection is None,
            verdict=spelt(verdict, named, bool(self._artifacts)),
            trials=len(race.candidates),
            validation=verdict.validation,
            settings=settings,
            importance=importance(changes, settings),
            history=[
                {
                    "trial": i,
                    "settings": self.space.tuned(candidate.solver),
                    "blocks": candidate.blocks,
                    "gain": float(raced[i]) if candidate.blocks else None,
                    "final_gain": float(race.gains()[i]) if i in finalists else None,
                    "failure": candidate.failure,
                }
                for i, candidate in enumerate(race.candidates)
            ],
            setup=self._setup(),
            runs={"made": dispatcher.executed, "reused": dispatcher.reused},
            timed_out=timed_out,
            study=study.name,
            run_settings=preset.settings,
            recommended=self._arguments(verdict.presets.get(verdict.recommended, Preset(AUTO))),
            recommended_name=verdict.presets.get(verdict.recommended, self._auto).label,
            comparison=verdict.comparison,
            warnings=[*self.warnings, *edge_warnings(changes, settings)],
            label=self._local or preset.variant,
            polish_params=dict(preset.polish_params),
            prior=preset.prior.table() if preset.prior else None,
            changes=changes,
        )
        if self._artifacts:
            _write(tuning, verdict, self._artifacts)
        return tuning

    def _ablate(
        self, dispatcher: Dispatcher, scoreboard: Scoreboard, race: Race, best: int | None
    ) -> tuple[Preset | None, list[Change], list[Change]]:
        """The candidate `best` with only those of its changes that pay; these, and the others."""
        if best is None:
            return None, [], []
        tasks = self.schedule.ablation_tasks()
        ablation = Ablation(scoreboard, race, race.candidates[best].solver, tasks)
        with dispatcher.progress("Ablation", len(tasks)) as advance:
            winner, kept, undone = ablation.walk(advance)
        if self._start and winner == self.space.starts[0]:  # the likeliest change gets the held-out runs
            winner = ablation.preset(ablation.order[:1])
        return winner, kept, undone

    def _learn(self, dispatcher: Dispatcher, scoreboard: Scoreboard) -> Family | None:
        if not self.schedule.members:
            return None
        with dispatcher.progress("Prior", self.schedule.family_runs) as advance:
            return Learner(scoreboard, self.schedule, self._auto, advance).learn()

    def _arguments(self, preset: Preset) -> dict[str, Any]:
        """What makes `minimize` run as the preset's file does."""
        prior = {"prior": preset.prior.table()} if preset.prior else {}
        if preset.variant == AUTO:
            return {"variant": AUTO, **prior}
        params = {**preset.settings, **preset.polish_params, **preset.params}
        if all(s.is_fit for s in self.subjects) and registry().local_search(preset.polish_method).finishes:
            del params["polish_method"]  # a fit has its own, unless one is given by name
        return {"variant": preset.variant, "params": params, **prior}

    def _search(self, dispatcher: Dispatcher, scoreboard: Scoreboard, race: Race, study: StudyStore) -> bool:
        """True if the time ran out."""
        timeout, trials, started = self.recipe.timeout, self.schedule.trials, time.monotonic()

        def watch(runs: int) -> None:
            advance(0)
            if timeout and time.monotonic() - started > timeout:
                raise _OutOfTime

        with dispatcher.progress("Trials", trials) as advance, suppress(_OutOfTime):
            first, lap = race.candidates[0], self.schedule.first_lap()
            scoreboard.require(first, lap, lambda _: None, f"the defaults of {first.solver.variant}")
            study.add(race.trials)
            advance(1)
            # The usual sampler repeats itself under a seed. Another may not, so it follows the study.
            earlier = study.earlier if self._sampler else ()
            for numbers in race.search(trials, watch, math.ceil(_STARTS * trials), earlier):
                study.add([race.trials[i] for i in numbers])
                advance(len(numbers))
            return False
        return True

    def _settings(self, winner: Preset | None) -> dict[str, dict[str, Any]]:
        """The tuned parameters of the winner's variant, with those of its first start as the defaults."""
        branch = self.space.branches[(winner or self.space.starts[0]).variant]
        return {
            name: {
                "default": values_of(branch.defaults)[name],
                "range": list(axis.span),
                "tuned": values_of(winner)[name] if winner else None,
                "on_edge": winner is not None and axis.is_on_edge(values_of(winner)[name]),
            }
            for name, axis in branch.axes.items()
        }


def _write(tuning: Tuning, verdict: Verdict, artifacts: Path) -> None:
    files = {role: artifacts / "presets" / f"{preset.name}.toml" for role, preset in verdict.presets.items()}
    own, *others = verdict.presets
    tuning.preset, tuning.recommended_preset = files[own], files.get(verdict.recommended)
    # The next tuning replaces the preset, but not its copy.
    for path in (artifacts / "tuning" / f"{tuning.study}.toml", files[own]):
        tuning.save(path)
    for role in others:
        verdict.presets[role].save(files[role], {"from": verdict.preset.name})
