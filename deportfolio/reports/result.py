"""A run's result in words, and its evaluations as CSV."""

import math
from collections.abc import Iterator
from textwrap import wrap
from typing import Any, NamedTuple

from deportfolio.reports.circumstances import circumstances_of
from deportfolio.reports.numbers import plus_minus
from deportfolio.reports.tables import csv_text

Line = tuple[str, str]
_WIDTH, _SENTENCE_WIDTH = 80, 110
_NAMED = 5
"""A sentence names at most so many variables."""
_ROWS_AT_ONCE = 10_000


def aligned(lines: list[Line]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in lines)


def value_lines(result: Any) -> list[Line]:
    uncertain = result.noisy and math.isfinite(result.fun) and 0 < result.fun_error < math.inf
    value = plus_minus(result.fun, result.fun_error) if uncertain else f"{result.fun:.12g}"
    lines = [("value", value)]
    if math.isfinite(reduced := result.get("reduced_chi_square", math.nan)):
        lines.append(("chi-square", f"{reduced:.4g} for each degree of freedom"))
    if 0 < result.violation < float("inf"):
        lines.append(("INFEASIBLE", f"the constraints are broken by {result.violation:.6g}"))
    return lines


def variable_values(result: Any) -> dict[str, Any]:
    return result.get("variables") or {f"x[{i}]": x for i, x in enumerate(result.x.tolist())}


def offset_digits(result: Any) -> int:
    """The leading digits that are only an offset, as in a time since 1970, and so come on top of the rest."""
    errors, ratios = result.get("stderr", {}), [1.0]
    for (name, extent), x in zip(circumstances_of(result).extents.items(), result.x.tolist(), strict=True):
        width = (
            0.0
            if isinstance(extent.lower, str) or isinstance(extent.upper, str)
            else extent.upper - extent.lower
        )
        ratios += [abs(x) / scale for scale in (width, 1e6 * errors.get(name, 0)) if scale > 0 and x == x]
    return int(min(math.log10(max(ratios)), 7))


def variable_texts(result: Any, digits: int) -> dict[str, str]:
    """The answer by name, with the error bars of a fit."""
    texts, errors, undetermined = {}, result.get("stderr", {}), set(result.undetermined)
    extents, digits = circumstances_of(result).extents, min(digits + offset_digits(result), 15)
    for name, value in variable_values(result).items():
        if name in undetermined:
            texts[name] = f"{shown(value, 6)} (undetermined)"
        elif 0 < errors.get(name, 0) < math.inf:
            texts[name] = plus_minus(value, errors[name])
        elif errors and extents[name].on_bound:
            texts[name] = f"{shown(value, digits)} ({extents[name].position})"
        else:
            texts[name] = shown(value, digits)
    return texts


def variable_lines(result: Any, most: int) -> list[Line]:
    """The variables, and then the objective's other outputs."""
    lines = list(variable_texts(result, 12).items())
    lines[most:] = [("...", f"{len(lines) - most} more variables")] * (len(lines) > most)
    return lines + [(name, shown(value, 6)[:_WIDTH]) for name, value in list(result.outputs.items())[:most]]


def cut(text: object, width: int) -> str:
    """On one line of at most `width` characters."""
    line = " ".join(str(text).split())
    return line if len(line) <= width else line[: width - 3] + "..."


def shown(value: Any, digits: int) -> str:
    """A variable or an output on one line."""
    from deportfolio.variables import label  # it imports numpy, which `--help` does without

    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(label(value).split())


def uniqueness(result: Any) -> str | None:
    """A sentence on other answers that are as good, if the run met any."""
    if names := ", ".join(cut(name, _WIDTH // 2) for name in result.undetermined[:_NAMED]):
        names += f" and {len(result.undetermined) - _NAMED} more" * (len(result.undetermined) > _NAMED)
        if "stderr" in result:
            return f"the data do not determine {names}; other values along a flat valley fit as well"
        return f"the answer lies in a flat valley, along which {names} can change at no cost"
    if result.best_places == 1:
        return None
    if circumstances_of(result).valley_excluded:
        return f"{result.best_places} separate minima have this value"
    return f"{result.best_places} places have this value; they may be separate minima or one flat valley"


def _minima_line(result: Any) -> list[Line]:
    """The minima that are worse than the answer, if any were found."""
    about = circumstances_of(result)
    values = about.minima["value"]
    if len(values) <= result.best_places:
        return []
    worse, best = values[result.best_places :], f"{values[result.best_places]:.8g}"
    if not about.verdict.settled:
        return [("minima", f"{len(worse)} found, worse than the answer; the best has the value {best}")]
    return [("minima", f"{len(values)} found; the next best value is {best}")]


class Work(NamedTuple):
    """What an engine did in all its turns."""

    turns: int = 0
    evaluations: int = 0
    gain: float = 0.0
    reached: float | None = None
    """The value after the first turn that had a feasible point, if that was this engine's."""
    feasible: bool = False
    """Whether the run had a feasible point by the end of its last turn."""

    def outcome(self) -> str:
        if not self.feasible:
            return "nothing feasible yet"
        gained = f"gained {self.gain:.3g}" if self.gain else "no gain"
        if self.reached is None:
            return gained
        return f"reached {self.reached:.6g}" + f", then {gained}" * bool(self.gain)


def work_by_engine(result: Any) -> dict[str, Work]:
    about, works, before = circumstances_of(result), dict[str, Work](), math.nan
    for engine, count, value in zip(*about.stages.values(), strict=True):
        turns, evaluations, gain, reached, _ = works.get(engine, Work())
        if not math.isnan(before):
            gain += about.sign * (before - value)
        elif not math.isnan(value):
            reached = value
        works[engine] = Work(turns + 1, evaluations + count, gain, reached, not math.isnan(value))
        before = value
    return works


def _engines_lines(result: Any) -> list[Line]:
    """Each engine with its evaluations and what it gained."""
    works = work_by_engine(result)
    if len(works) > 1:  # what measures a fit's errors is no engine, but it may have gained something
        works = {name: work for name, work in works.items() if name != "errors" or work.gain}
    texts = (
        f"{name} {work.evaluations} ({work.outcome()})".replace(" ", "\0") for name, work in works.items()
    )
    return [(name, text.replace("\0", " ")) for name, text in _wrapped("engines", ", ".join(texts))]


def _wrapped(name: str, text: str, width: int = _SENTENCE_WIDTH) -> list[Line]:
    return [("" if i else name, part) for i, part in enumerate(wrap(text, width, break_on_hyphens=False))]


def run_lines(result: Any, parameters: bool = True, verdict: bool = True) -> list[Line]:
    """What the run spent, how sure it is, and what it searched with."""
    counts = {"failed": result.nfailed, "in polish": result.npolish, "replayed": result.nreplayed}
    details = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    lines = [("evaluations", f"{result.nfev} of {result.budget}" + (f" ({details})" if details else ""))]
    if result.noisy:
        lines.append(("noise", "a point's value varies from call to call; ± is the value's standard error"))
    elif starts := result.best_starts:
        reached = "1 start" if starts == 1 else f"{starts} independent starts"
        lines.append(("best found", f"after {result.best_nfev} evaluations, and reached by {reached}"))
    if sentence := uniqueness(result):
        lines.append(("not unique", sentence))
    lines += _minima_line(result)
    if result.variant:
        lines.append(("algorithm", f"{result.preset} ({', '.join(_settings(result))})"))
    lines += _wrapped("plugins", ", ".join(f"{name} from {where}" for name, where in result.plugins.items()))
    if parameters:
        values = (f"{name}={_short(value)}" for name, value in (result.params | result.polish_params).items())
        lines += _wrapped("parameters", " ".join(values), _WIDTH)
    lines += _engines_lines(result) + _wrapped("status", result.message)
    return lines + _wrapped("verdict", circumstances_of(result).verdict.text * verdict)


def plain_fields(result: Any) -> dict[str, Any]:
    """The fields for JSON. The tables come as rows, since a DataFrame would cost the import of pandas."""
    about = circumstances_of(result)
    fields = {name: value for name, value in result.items() if name not in ("evaluations", "residuals")}
    for name, columns in (("minima", about.minima), ("stages", about.stages)):
        fields[name] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return fields


def _settings(result: Any) -> Iterator[str]:
    yield result.variant
    yield f"polish {result.polish:g} by {result.polish_method}" if result.polish else "polish off"
    if result.polish and result.hops:
        yield f"hops {result.hops}"
    yield f"{result.nrestarts} restart{'s' * (result.nrestarts != 1)}" if result.restarts else "restarts off"
    if result.adaptive:
        yield "adaptive"


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def evaluations_csv(result: Any) -> Iterator[bytes]:
    """Pieces of a file with a row per evaluation, in which a failed value is empty."""
    table = result.evaluations
    yield csv_text(list(table.columns), []).encode(errors="backslashreplace")
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE].to_numpy(object).tolist()
        cells = ([_csv_cell(value) for value in row] for row in rows)
        yield csv_text(next(cells), cells).encode(errors="backslashreplace")


def _csv_cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return "" if value is None or value != value else value
    from deportfolio.variables import label

    return value if isinstance(value, str) else label(value.tolist() if hasattr(value, "tolist") else value)
