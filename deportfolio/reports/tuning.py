"""The tables and the HTML report of a tuning."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from deportfolio.reports.page import Page
from deportfolio.reports.tables import Table
from deportfolio.tuning.result import Tuning, findings

_DEFAULT, _TUNED, _DROPPED, _FAILED = "#556070", "#1f5fa8", "#b4bcc8", "#c0392b"


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _gain(gain: float | None) -> str:
    return "-" if gain is None else f"{gain:+.2f}"


def spell_settings(settings: Mapping[str, object]) -> str:
    return " ".join(f"{name}={_value(value)}" for name, value in settings.items())


def settings_table(tuning: Tuning) -> Table:
    rows = [
        (name, ":".join(map(_value, row["range"])), _value(row["default"]), _value(row["tuned"]))
        for name, row in tuning.settings.items()
    ]
    return Table(
        "Settings", ("parameter", "range", "default", "tuned" if tuning.improved else "best tried"), rows
    )


def problem_table(validation: Mapping[str, Any]) -> Table:
    problems = validation["problems"]
    headers = ["problem", "family", "runs", "default", "tuned", "gain in score", "result"]
    rows = [
        [
            p["problem"],
            p["family"],
            p["runs"],
            f"{p['default']:.2f}",
            f"{p['tuned']:.2f}",
            _gain(p["gain"]),
            p["result"],
        ]
        for p in problems
    ]
    if any(min(p["default_feasible"], p["tuned_feasible"]) < p["runs"] for p in problems):
        headers.append("feasible runs")
        for row, p in zip(rows, problems, strict=True):
            row.append(f"{p['default_feasible']} -> {p['tuned_feasible']}")
    note = "The gain in score is the fall in log10 error, damped where large, and credits finishing sooner."
    return Table(f"Mean log10 error on held-out {validation['held_out']}", headers, rows, note)


def write_report(tuning: Tuning, path: Path) -> None:
    page, setup = Page(f"Tuning of {tuning.variant}"), tuning.setup
    page.text(
        f"On {', '.join(setup['problems'])}, D = {', '.join(map(str, setup['dimensions']))}, with "
        f"{setup['budget']} evaluations a run and seed {setup['seed']}. Optuna study: {tuning.study}."
    )
    for line in findings(tuning):
        page.text(line)
    page.table(settings_table(tuning))
    if tuning.validation:
        problems = tuning.validation["problems"]
        page.heading("Tuned against default")
        caption = "Lower is better: -8 is the optimum, and an infeasible run counts as 7 or more."
        with page.figure(caption, height=1 + 0.22 * len(problems)) as figure:
            _draw_problems(figure, problems)
        page.table(problem_table(tuning.validation))
    page.heading("History")
    caption = (
        "Each trial's mean gain in score over the defaults, on the blocks that it ran. Higher is better."
    )
    with page.figure(caption) as figure:
        _draw_history(figure, tuning.history)
    with page.folded("All trials"):
        rows = [
            (
                t["trial"],
                t["blocks"],
                _gain(t["gain"]),
                _gain(t["final_gain"]),
                *(_value(t["settings"].get(name)) for name in tuning.settings),
            )
            for t in tuning.history
        ]
        page.table(Table("", ("trial", "blocks", "gain", "in the final", *tuning.settings), rows))
    page.heading("Parameter importance")
    if tuning.importance:
        caption = (
            "PED-ANOVA on the first block: how much each parameter sets the best quarter of trials apart."
        )
        with page.figure(caption, height=0.9 + 0.25 * len(tuning.importance)) as figure:
            axes = figure.subplots()
            axes.barh(list(tuning.importance), list(tuning.importance.values()), color=_TUNED)
            axes.invert_yaxis()
            axes.set_xlabel("share")
    else:
        page.text("There are too few trials with different scores to tell.")
    if tuning.disqualified:
        page.heading("Disqualified")
        for trial in tuning.disqualified:
            page.text(f"Trial {trial['trial']} ({spell_settings(trial['settings'])}) {trial['failure']}")
    page.save(path)


def _draw_problems(figure: Figure, problems: list[dict[str, Any]]) -> None:
    axes, places = figure.subplots(), range(len(problems))
    default, tuned = ([problem[side] for problem in problems] for side in ("default", "tuned"))
    axes.hlines(places, default, tuned, color=_DROPPED)
    axes.plot(default, places, "o", color=_DEFAULT, markerfacecolor="white", label="default")
    axes.plot(tuned, places, "o", color=_TUNED, markersize=4.5, label="tuned")
    axes.set_yticks(places, [problem["problem"][:50] for problem in problems])
    axes.set(xlabel="mean log10 error", ylim=(len(problems) - 0.4, -0.6))
    figure.legend(loc="outside upper right", ncols=2)


def _draw_history(figure: Figure, history: list[dict[str, Any]]) -> None:
    axes, full = figure.subplots(), history[0]["blocks"]
    qualified = [trial for trial in history if not trial["failure"]]
    complete = [trial for trial in qualified if trial["blocks"] == full]
    for label, trials, key, marker, color in (
        ("dropped", [t for t in qualified if t["blocks"] < full], "gain", "o", _DROPPED),
        ("ran all blocks", complete, "gain", "o", _TUNED),
        ("in the final", qualified, "final_gain", "D", "#d9822b"),
    ):
        if points := [(trial["trial"], trial[key]) for trial in trials if trial[key] is not None]:
            axes.plot(*zip(*points, strict=True), marker, label=label, color=color, markersize=4)
    best = np.maximum.accumulate([trial["gain"] for trial in complete])
    steps = [*(trial["trial"] for trial in complete), len(history) - 1]
    axes.step(steps, [*best, best[-1]], where="post", color=_TUNED, linewidth=1, label="leader")
    if failed := [trial["trial"] for trial in history if trial["failure"]]:
        bottom = axes.get_xaxis_transform()
        axes.plot(failed, [0.03] * len(failed), "x", color=_FAILED, transform=bottom, label="disqualified")
    axes.axhline(0, color=_DEFAULT, linewidth=0.8)
    axes.set(xlabel="trial", ylabel="gain")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside upper right", ncols=5)
