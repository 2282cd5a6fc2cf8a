"""The run store: one SQLite file, so that no run is paid for twice and a killed command resumes."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import OwnCase
from deportfolio.experiments.provenance import packages
from deportfolio.experiments.runs import Outcome, RunSpec
from deportfolio.files import check_format, exclusively
from deportfolio.problems.arrays import Array
from deportfolio.processes.databases import set_journal
from deportfolio.solving.evaluation.recheck import Evaluation

FORMAT = 3
_REVISIONS_TRIED = 10
"""Each stale revision of a problem costs a few evaluations to rule out, so only the latest are tried."""
_APPLICATION_ID = 0x44455046  # "DEPF"
_NUMBERS = ("value", "violation", "mean_violation", "optimum", "nfev", "seconds", "stderr", "nfailed")
_ARRAYS = ("history", "x", "failed_at")
_SPEC_KEYS = {
    *("variant", "polish", "restarts", "params", "suite", "function", "dimension", "instance"),
    *("budget", "seed", "revisions"),
}
_ADDED = {
    1: (
        "CREATE TABLE runs (key TEXT PRIMARY KEY, spec TEXT NOT NULL, value REAL NOT NULL, "
        "violation REAL NOT NULL, mean_violation REAL NOT NULL, optimum REAL, nfev INTEGER NOT NULL, "
        "seconds REAL NOT NULL, history BLOB NOT NULL)",
        "CREATE TABLE members (experiment TEXT NOT NULL, label TEXT NOT NULL, key TEXT NOT NULL, "
        "PRIMARY KEY (experiment, label, key))",
    ),
    2: (
        "CREATE TABLE revisions (revision TEXT PRIMARY KEY, outline TEXT NOT NULL, x BLOB NOT NULL, "
        "x_values BLOB NOT NULL, best BLOB, best_values BLOB, violation REAL, value REAL)",
    ),
    3: (
        "ALTER TABLE runs ADD COLUMN x BLOB",
        "ALTER TABLE runs ADD COLUMN stderr REAL",
        "ALTER TABLE runs ADD COLUMN nfailed INTEGER",
        "ALTER TABLE runs ADD COLUMN failed_at BLOB",
        "ALTER TABLE runs ADD COLUMN packages TEXT",
        "ALTER TABLE revisions ADD COLUMN files TEXT",
        "CREATE TABLE experiments (name TEXT PRIMARY KEY, origin TEXT NOT NULL)",
    ),
}
"""What each format added to the one before."""


class Revision(NamedTuple):
    """What a state of a user's problem is recognised by."""

    evaluations: list[Evaluation]
    """The best point of its runs, if any, and one more."""
    files: dict[str, str] | None
    """The digests of its related files; None before format 3."""


class Completion(NamedTuple):
    finished: int
    planned: int


class RunStore:
    """Outcomes by the key of their `RunSpec`. A named experiment is a list of labelled keys."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path = path
        with self._explained(), ExitStack() as on_failure:
            if read_only:
                self._db = on_failure.enter_context(closing(_reader(path)))
                self._format()
            else:
                path.parent.mkdir(parents=True, exist_ok=True)
                with exclusively(path.parent):  # SQLite does not wait its turn to change the journal mode
                    self._db = on_failure.enter_context(closing(sqlite3.connect(path, timeout=60)))
                    self._prepare()
            self._db.row_factory = sqlite3.Row
            on_failure.pop_all()

    def _prepare(self) -> None:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            empty = not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            for number in range(1 if empty else self._format() + 1, FORMAT + 1):
                marks = f"PRAGMA application_id = {_APPLICATION_ID}", f"PRAGMA user_version = {number}"
                for statement in (*_ADDED[number], *marks):
                    self._db.execute(statement)
        set_journal(self._db, self.path)

    def _format(self) -> int:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise DeportfolioError(f"{self.path} is not a deportfolio run store; move it away")
        found: int = self._db.execute("PRAGMA user_version").fetchone()[0]
        check_format(found, FORMAT, self.path)
        return found

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DeportfolioError:
            raise
        except (sqlite3.Error, OSError) as error:
            raise DeportfolioError(f"cannot use the run store {self.path}: {error}") from None
        except (ValueError, TypeError, KeyError) as error:
            raise DeportfolioError(
                f"the run store {self.path} holds a damaged run ({type(error).__name__}: {error}); "
                "move the store away, and repeat the command that made it"
            ) from None

    def get(self, spec: RunSpec) -> Outcome | None:
        with self._explained():
            row = self._db.execute("SELECT * FROM runs WHERE key = ?", (spec.key,)).fetchone()
            return None if row is None else _outcome(row)

    def put(self, spec: RunSpec, outcome: Outcome) -> None:
        """Keep a run, in place of any that was made before."""
        row: dict[str, Any] = {
            "key": spec.key,
            "spec": json.dumps(spec.describe()),
            "packages": json.dumps(packages(spec)),
        }
        row |= {name: getattr(outcome, name) for name in _NUMBERS}
        row |= {name: _blob(array) for name in _ARRAYS if (array := getattr(outcome, name)) is not None}
        with self._explained(), self._db:
            self._db.execute(
                f"INSERT OR REPLACE INTO runs ({', '.join(row)}) VALUES (:{', :'.join(row)})", row
            )
            if isinstance(spec.case, OwnCase) and outcome.best and outcome.value < np.inf:
                self._db.execute(
                    "UPDATE revisions SET best = ?1, best_values = ?2, violation = ?3, value = ?4 "
                    "WHERE revision = ?5 AND (best IS NULL OR (?3, ?4) < (violation, value))",
                    (*map(_blob, outcome.best), outcome.violation, outcome.value, spec.case.revision),
                )

    def add_revision(
        self, outline: str, revision: str, evaluation: Evaluation, files: Mapping[str, str]
    ) -> None:
        """Note, unless it is known, a state of a user's problem and what to recognise it by."""
        with self._explained(), self._db:
            self._db.execute(
                "INSERT INTO revisions (revision, outline, x, x_values, files) VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (revision) DO UPDATE SET files = coalesce(files, excluded.files)",
                (revision, outline, *map(_blob, evaluation), json.dumps(files)),
            )

    def revisions(self, outline: str) -> dict[str, Revision]:
        """The latest revisions of a problem, the latest first."""
        query = (
            "SELECT revision, files, best, best_values, x, x_values FROM revisions "
            "WHERE outline = ? ORDER BY rowid DESC LIMIT ?"
        )
        with self._explained():
            return {
                revision: Revision(
                    [Evaluation(*map(_array, pair)) for pair in (blobs[:2], blobs[2:]) if pair[0]],
                    files and json.loads(files),
                )
                for revision, files, *blobs in self._db.execute(query, (outline, _REVISIONS_TRIED))
            }

    def name_experiment(
        self, name: str, specs: Iterable[RunSpec], origin: Mapping[str, Any] | None = None
    ) -> None:
        """Make `specs`, labelled by their presets, the members of the experiment `name`.

        `origin` is plain data that says how to make it again.
        """
        with self._explained(), self._db:
            self._db.execute(
                "INSERT OR REPLACE INTO experiments VALUES (?, ?)", (name, json.dumps(origin or {}))
            )
            self._db.execute("DELETE FROM members WHERE experiment = ?", (name,))
            self._db.executemany(
                "INSERT OR IGNORE INTO members VALUES (?, ?, ?)",
                [(name, s.preset.label, s.key) for s in specs],
            )

    def experiments(self) -> list[str]:
        """The names of the experiments, the latest last."""
        with self._explained():
            return [
                name
                for (name,) in self._db.execute(
                    "SELECT experiment FROM members GROUP BY 1 ORDER BY max(rowid)"
                )
            ]

    def origin(self, name: str) -> dict[str, Any]:
        """What `name_experiment` was given; nothing before format 3."""
        query = "SELECT origin FROM experiments WHERE name = ?"
        with self._explained():
            row = self._format() >= 3 and self._db.execute(query, (name,)).fetchone()
            return dict(json.loads(row[0])) if row else {}

    def completion(self, name: str) -> Completion:
        """How many of the runs of an experiment are stored."""
        query = "SELECT count(spec), count(*) FROM members LEFT JOIN runs USING (key) WHERE experiment = ?"
        with self._explained():
            return Completion(*self._db.execute(query, (name,)).fetchone())

    def experiment(self, name: str) -> list[tuple[str, dict[str, Any], Outcome]]:
        """The label, the `RunSpec.describe` with its `packages`, and the outcome of each finished run."""
        query = (
            "SELECT label, runs.* FROM members JOIN runs USING (key) "
            "WHERE experiment = ? ORDER BY members.rowid"
        )
        with self._explained():
            return [(row["label"], _spec(row), _outcome(row)) for row in self._db.execute(query, (name,))]

    def close(self) -> None:
        self._db.close()


def _outcome(row: sqlite3.Row) -> Outcome:
    """A store that is only read keeps its format, and so may lack columns."""
    stored = {name: value for name, value in dict(row).items() if value is not None}
    fields = {name: stored[name] for name in _NUMBERS if name in stored}
    fields |= {name: _array(stored[name]) for name in _ARRAYS if name in stored}
    fields["history"] = fields["history"].reshape(-1, 3)
    if "failed_at" in fields:
        fields["failed_at"] = fields["failed_at"].reshape(-1, len(fields["x"]))
    return Outcome(**fields)


def _spec(row: sqlite3.Row) -> dict[str, Any]:
    spec = dict(json.loads(row["spec"]), packages=json.loads(dict(row).get("packages") or "{}"))
    if missing := _SPEC_KEYS - spec.keys():
        raise KeyError(min(missing))
    return spec


def _blob(array: Array) -> bytes:
    return array.astype("<f8").tobytes()


def _array(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")


def _reader(path: Path) -> sqlite3.Connection:
    """In a folder that it cannot write to, SQLite reads a WAL database only on the promise of no changes."""
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    live = path.with_name(f"{path.name}-shm").exists()
    how = "mode=rw" if writable else "mode=ro" if live else "immutable=1"
    return sqlite3.connect(f"{path.resolve().as_uri()}?{how}", timeout=60, uri=True)
