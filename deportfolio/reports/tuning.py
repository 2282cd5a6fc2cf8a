"""The tables and the HTML report of a tuning."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from deportfolio.problems.sizes import Scaled
from deportfolio.reports.numbers import notation
from deportfolio.reports.page import Page
from deportfolio.reports.tables import Table
from deportfolio.tuning.result import Tuning, findings
from deportfolio.tuning.wording import apart

_DEFAULT, _TUNED, _DROPPED, _FAILED = "#556070", "#1f5fa8", "#b4bcc8", "#c0392b"
_GAIN = "The gain in score is the fall in log10 error, damped where large, and credits finishing sooner."
_TITLE_PROBLEMS, _PANELS_A_ROW = 3, 3


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _gain(gain: float | None) -> str:
    return "-" if gain is None else f"{gain:+.2f}"


def spell_settings(settings: Mapping[str, object]) -> str:
    return " ".join(f"{name}={_value(value)}" for name, value in settings.items())


def settings_table(tuning: Tuning) -> Table:
    tuned = tuning.settings
    write = notation((v for row in tuned.values() for v in (*row["range"], row["default"], row["tuned"])), 6)

    def cell(value: object) -> str:
        return write(value) if isinstance(value, float) else _value(value)

    rows = [
        (name, ":".join(map(cell, row["range"])), cell(row["default"]), cell(row["tuned"]))
        for name, row in tuned.items()
    ]
    start = "start" if tuning.validation.get("baseline") == "auto" else "default"
    headers = ("parameter", "range", start, "tuned" if tuning.improved else "best tried")
    return Table(f"Settings of {tuning.label}", headers, rows)


def ablation_table(tuning: Tuning) -> Table:
    def outcome(change: Mapping[str, Any]) -> str:
        if not change["kept"]:
            return "undone"
        if change["gain"] <= 0:
            return "kept, as it pays with others"
        return "kept, on the edge of its range" if tuning.settings[change["parameter"]]["on_edge"] else "kept"

    rows = [
        (
            change["parameter"],
            _value(change["default"]),
            _value(change["value"]),
            "{gain:+.2f} ({low:+.2f} to {high:+.2f})".format(**change),
            outcome(change),
        )
        for change in tuning.changes
    ]
    start = "default" if "defaults" in tuning.comparison else "start"
    note = f"The other parameters of {tuning.label} stay as they were. {_GAIN}"
    headers = ("parameter", start, "value", "gain in score (90% interval)", "change")
    return Table("Ablation: one change at a time, on fresh runs", headers, rows, note)


def comparison_table(tuning: Tuning) -> Table:
    solvers = tuning.comparison
    kept = "defaults" if "defaults" in solvers and not tuning.improved else "tuned"
    labels = {
        "auto": "auto",
        "prior": "auto, with the prior",
        "defaults": f"{tuning.label}, defaults",
        "tuned": f"{tuning.label}, tuned",
        "with prior": f"{tuning.label}, {kept}, with the prior",
        "polished": f"{tuning.label}, {kept}, with {'the prior, ' * bool(tuning.prior)}polish and restarts",
    }
    rows = list(solvers.values())
    columns = {"solver": [labels[role] for role in solvers]}
    if rows[0]["values"]:
        texts = iter(apart([row["values"][key] for key in rows[0]["values"] for row in rows]))
        columns |= {f"{key} value": [next(texts) for _ in rows] for key in rows[0]["values"]}
    if any(row["feasible"] < row["runs"] for row in rows):
        columns["feasible runs"] = [str(row["feasible"]) for row in rows]
    columns["mean log10 error"] = [f"{row['log_error']:.2f}" for row in rows]
    if "auto" in solvers:
        columns["decades ahead of auto (95% interval)"] = [
            "" if role == "auto" else "{mean:+.2f} ({low:+.2f} to {high:+.2f})".format(**row["decades"])
            for role, row in solvers.items()
        ]
    note = "A decade is a factor of ten in the error, the distance from the best value."
    if "evaluations" in rows[0]:
        columns["evaluations to the answer"] = [f"{row['evaluations']:,}" for row in rows]
        note += " Evaluations are a geometric mean, in which a run that misses counts as its budget."
        if "auto" in solvers:
            columns["saved (95% interval)"] = [
                "" if role == "auto" else "{mean:.0%} ({low:.0%} to {high:.0%})".format(**row["saved"])
                for role, row in solvers.items()
            ]
    title = f"On {rows[0]['runs']} held-out runs each"
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), note)


def problem_table(validation: Mapping[str, Any]) -> Table:
    problems = validation["problems"]
    headers = ["problem", "family", "runs", validation["baseline"], "tuned", "gain in score", "result"]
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
    return Table(f"Mean log10 error on held-out {validation['held_out']}", headers, rows, _GAIN)


def _title(tuning: Tuning) -> str:
    """A search among all solvers has no defaults, and is named after its problems, not after its winner."""
    problems = tuning.setup["problems"]
    subject = ", ".join(problems) if len(problems) <= _TITLE_PROBLEMS else f"{len(problems)} problems"
    if "defaults" in tuning.comparison:
        return f"Tuning of {tuning.label} on {subject}"
    return f"The best solver for {subject}"


def write_report(tuning: Tuning, path: Path, command: str = "") -> None:
    """`command` runs what the verdict recommends."""
    page, setup = Page(_title(tuning)), tuning.setup
    page.verdict(tuning.verdict)
    if command:
        page.code(command)
    for warning in tuning.warnings:
        page.text(f"Warning: {warning}")
    page.table(comparison_table(tuning))
    if tuning.changes:
        page.table(ablation_table(tuning))
    if kept := [change for change in tuning.changes if change["kept"]]:
        caption = (
            "The effect of each change that is kept. Each point is a trial, whose other parameters differ "
            "too. The dashed line marks the value before, and the solid line the tuned one."
        )
        with page.figure(caption, height=2.6 * math.ceil(len(kept) / _PANELS_A_ROW)) as figure:
            _draw_effects(figure, kept, tuning)
    page.heading("What was tried")
    page.table(settings_table(tuning))
    page.text(
        f"On {', '.join(setup['problems'])}, D = {', '.join(map(str, setup['dimensions']))}, with "
        f"{setup['budget']} evaluations a run and seed {setup['seed']}. Optuna study: {tuning.study}."
    )
    for line in findings(tuning):
        page.text(line)
    if found := tuning.validation:
        page.heading(f"Tuned against {found['baseline']}")
        caption = "Further left is better: -8 is the optimum, and an infeasible run counts as 7 or more."
        with page.figure(caption, height=1.3 + 0.22 * len(found["problems"])) as figure:
            _draw_problems(figure, found["problems"], found["baseline"])
        page.table(problem_table(found))
    page.heading("History")
    caption = (
        "Each point is a preset that was tried, allowing for its runs' difficulty. A block is one set of "
        f"problems and seeds; only promising presets run more than one. {_GAIN}"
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
                spell_settings(t["settings"]),
            )
            for t in tuning.history
        ]
        page.table(Table("", ("trial", "blocks", "gain", "after the final", "settings"), rows))
    if tuning.disqualified:
        page.heading("Disqualified")
        for trial in tuning.disqualified:
            page.text(f"Trial {trial['trial']} ({spell_settings(trial['settings'])}) {trial['failure']}")
    page.save(path)


def _draw_effects(figure: Figure, changes: list[dict[str, Any]], tuning: Tuning) -> None:
    trials = [
        trial
        for trial in tuning.history
        if trial["gain"] is not None and trial["settings"].get("variant", tuning.variant) == tuning.variant
    ]
    columns = min(len(changes), _PANELS_A_ROW)
    for i, change in enumerate(changes):
        axes, name = (
            figure.add_subplot(math.ceil(len(changes) / columns), columns, i + 1),
            change["parameter"],
        )
        own = [trial for trial in trials if name in trial["settings"]]
        values = [change["default"], change["value"], *(trial["settings"][name] for trial in own)]
        sizes = [Scaled.parse(value) if isinstance(value, str) else None for value in values]
        places: list[Any] = [
            size.at(tuning.setup["dimensions"][0]) if size else value
            for size, value in zip(sizes, values, strict=True)
        ]
        if any(isinstance(place, str | bool) for place in places):
            places = list(map(_value, values))
        elif 0 < 20 * min(places) < max(places):
            axes.set_xscale("log")
        axes.plot(places[2:], [trial["gain"] for trial in own], "o", color=_DROPPED, markersize=3)
        axes.axvline(places[0], color=_DEFAULT, linestyle="--")
        axes.axvline(places[1], color=_TUNED)
        where = f" at D = {tuning.setup['dimensions'][0]}" * any(sizes)
        axes.set(xlabel=name + where, ylabel="" if i % columns else "gain in score over trial 0")
        axes.set_title("{gain:+.2f} ({low:+.2f} to {high:+.2f})".format(**change), fontsize="medium")


def _draw_problems(figure: Figure, problems: list[dict[str, Any]], baseline: str) -> None:
    axes, places = figure.subplots(), range(len(problems))
    default, tuned = ([problem[side] for problem in problems] for side in ("default", "tuned"))
    axes.hlines(places, default, tuned, color=_DROPPED)
    axes.plot(default, places, "o", color=_DEFAULT, markerfacecolor="white", label=baseline)
    axes.plot(tuned, places, "o", color=_TUNED, markersize=4.5, label="tuned")
    axes.set_yticks(places, [problem["problem"][:50] for problem in problems])
    axes.set(xlabel="mean log10 error (lower is better)", ylim=(len(problems) - 0.4, -0.6))
    figure.legend(loc="outside upper right", ncols=2)


def _draw_history(figure: Figure, history: list[dict[str, Any]]) -> None:
    axes, qualified = figure.subplots(), [trial for trial in history if not trial["failure"]]
    for label, trials, key, marker, color in (
        ("dropped after one block", [t for t in qualified if t["blocks"] == 1], "gain", "o", _DROPPED),
        ("ran further blocks", [t for t in qualified if t["blocks"] > 1], "gain", "o", _TUNED),
        ("finalist, after the final", qualified, "final_gain", "D", "#d9822b"),
    ):
        if points := [(trial["trial"], trial[key]) for trial in trials if trial[key] is not None]:
            axes.plot(*zip(*points, strict=True), marker, label=label, color=color, markersize=4)
    if failed := [trial["trial"] for trial in history if trial["failure"]]:
        bottom = axes.get_xaxis_transform()
        axes.plot(failed, [0.03] * len(failed), "x", color=_FAILED, transform=bottom, label="disqualified")
    axes.axhline(0, color=_DEFAULT, linewidth=0.8)
    axes.set(xlabel="trial, in the order tried", ylabel="gain in score over trial 0\n(higher is better)")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside upper right", ncols=5)
