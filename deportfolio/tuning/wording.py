"""A verdict in words. Its first sentence answers the question that was asked."""

from collections.abc import Mapping
from typing import Any

from deportfolio.contract.presets import AUTO
from deportfolio.reports.numbers import notation
from deportfolio.tuning.verdict import PRIOR, Verdict


def spelt(verdict: Verdict, tuned: str | None, saved: bool) -> str:
    """`tuned` is the variant or local search that was named, if any. The presets are `saved` as files."""
    sentences = [_adoption(verdict, tuned)] if tuned else []
    sentences.append(_recommendation(verdict, saved))
    if not tuned:
        why = "" if verdict.validation else f", but {verdict.objection}"
        sentences.append(f"The best solver found is a preset of {verdict.preset.variant}{why}.")
    if verdict.objection is None:
        best = verdict.presets.get(verdict.recommended, verdict.preset)
        name = (verdict.preset if best.variant == AUTO else best).name
        sentences.append(
            f"`deportfolio train --add {name}` brings the settings into your selector."
            if saved
            else "To bring the settings into your selector, save them and run `deportfolio train --add FILE`."
        )
    return " ".join(sentences)


def _adoption(verdict: Verdict, tuned: str) -> str:
    if verdict.objection:
        return (
            f"Do not adopt other settings in place of the defaults of {tuned}: {verdict.objection}, "
            "so the preset keeps the defaults."
        )
    decades = verdict.validation["decades"]["mean"]
    how = (
        f"they end {decades:.2f} decades nearer the optimum" if decades >= 0.005 else "they get there sooner"
    )
    return (
        f"Adopt the tuned settings in place of the defaults of {tuned}: {how}, and the gain is significant "
        f"on held-out {verdict.held_out}."
    )


def _recommendation(verdict: Verdict, saved: bool) -> str:
    """What to run and why."""

    def named(role: str) -> str:
        name = verdict.presets[role].name
        notes = ["auto with the family's prior"] * (role == PRIOR) + [f"presets/{name}.toml"] * saved
        return f"{name} ({', in '.join(notes)})" if notes else name

    comparison, role, where = verdict.comparison, verdict.recommended, f"on held-out {verdict.held_out}"
    if AUTO not in comparison:
        return f"Run {named(role)}; auto failed, and could not be compared."
    if role == AUTO:
        offered = {r: comparison[r]["gain"]["mean"] for r in verdict.presets if r in comparison}
        if offered and offered[best := max(offered, key=offered.__getitem__)] > 0:
            return f"Run auto: {named(best)} leads it {where}, but not significantly."
        return f"Run auto: no preset found here beats it {where}."
    row = comparison[role]
    claim = (
        f"it beats auto {where}" if row["significant"] else f"it leads auto {where}, but not significantly"
    )
    return f"Run {named(role)}: {claim}; {_figures(row, comparison[AUTO])}."


def _figures(row: Mapping[str, Any], auto: Mapping[str, Any]) -> str:
    decades = row["decades"]["mean"]
    ending = f"ends {abs(decades):.2f} decades {'nearer' if decades > 0 else 'further from'} the optimum"
    if saved := row.get("saved"):
        more = (
            f"saves {saved['mean']:.0%} of the" if saved["mean"] >= 0 else f"needs {-saved['mean']:.0%} more"
        )
        return (
            f"it {more} evaluations to the answer ({row['evaluations']:,} against {auto['evaluations']:,}), "
            f"and {ending if abs(decades) >= 0.005 else 'ends as near the optimum'}"
        )
    if abs(decades) < 0.005:
        return "it ends as near the optimum, but gets there sooner"
    if row["values"]:
        return "its median is {} and auto's {}".format(*apart([r["values"]["median"] for r in (row, auto)]))
    return f"it {ending}"


def apart(values: list[float]) -> list[str]:
    """The values in one notation, to six digits, or up to ten if that tells more of them apart."""
    spellings = (list(map(notation(values, digits), values)) for digits in (6, 8, 10))
    return max(spellings, key=lambda texts: len(set(texts)))
