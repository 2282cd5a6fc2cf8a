"""The probe that `select` leaves on disk, so that the `run` after it does not pay for it again."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from deportfolio.api.opening import Disposable
from deportfolio.files import read_text, write_atomically
from deportfolio.options import Conduct
from deportfolio.problems.problem import fingerprint
from deportfolio.problems.problem_file import FileProblem


def _path(problem: FileProblem, how: Conduct, artifacts: Path) -> Path:
    name = sha256(f"{problem.path!r} {fingerprint(problem)} {read_text(problem.path)}".encode())
    return (
        artifacts
        / "probes"
        / f"{name.hexdigest()[:16]}-{problem.evaluations(how['budget'])}-{how['seed']}.log"
    )


def keeping_probe(problem: FileProblem, how: Conduct, artifacts: Path, fresh: bool) -> Conduct:
    """The options for a probe that is kept, and that reuses an earlier one unless `fresh`.

    Raises OSError if nothing can be kept under `artifacts`.
    """
    path = _path(problem, how, artifacts)
    path.parent.mkdir(parents=True, exist_ok=True)
    if fresh:
        path.unlink(missing_ok=True)
    path.touch()
    return how | {"checkpoint": Disposable(path)}


@contextmanager
def from_kept_probe(problem: FileProblem, how: Conduct, artifacts: Path) -> Iterator[Conduct]:
    """The options for a run that starts from the kept probe, if there is one. It serves one finished run."""
    kept = _path(problem, how, artifacts)
    if not kept.is_file() or (how["checkpoint"] and Path(how["checkpoint"]).exists()):
        yield how
        return
    if how["checkpoint"]:
        write_atomically(Path(how["checkpoint"]), kept.read_bytes())
    yield how | {"checkpoint": Disposable(how["checkpoint"] or kept)}
    with suppress(OSError):  # the folder may be read-only
        kept.unlink()
