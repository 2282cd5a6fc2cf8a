"""The run store: one SQLite file, so that no run is paid for twice and a killed command resumes."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.experiments.runs import Outcome, RunSpec
from deportfolio.files import check_format

FORMAT = 1
_APPLICATION_ID = 0x44455046  # "DEPF"
_OUTCOME = "value, violation, mean_violation, optimum, nfev, seconds, history"
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS runs (
    key TEXT PRIMARY KEY, spec TEXT NOT NULL, value REAL NOT NULL, violation REAL NOT NULL,
    mean_violation REAL NOT NULL, optimum REAL, nfev INTEGER NOT NULL, seconds REAL NOT NULL,
    history BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS members (
    experiment TEXT NOT NULL, label TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (experiment, label, key)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Completion(NamedTuple):
    finished: int
    planned: int


class RunStore:
    """Outcomes by the key of their `RunSpec`. A named experiment is a list of labelled keys."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=60)
            if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                self._db.executescript(_SCHEMA)
            if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise DeportfolioError(f"{path} is not a deportfolio run store; move it away")
            check_format(self._db.execute("PRAGMA user_version").fetchone()[0], FORMAT, path)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise DeportfolioError(f"cannot use the run store {self.path}: {error}") from None

    def get(self, spec: RunSpec) -> Outcome | None:
        with self._explained():
            row = self._db.execute(f"SELECT {_OUTCOME} FROM runs WHERE key = ?", (spec.key,)).fetchone()
        return None if row is None else _outcome(row)

    def put(self, spec: RunSpec, outcome: Outcome) -> None:
        row = [getattr(outcome, name) for name in _OUTCOME.split(", ")[:-1]]
        with self._explained(), self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (spec.key, json.dumps(spec.describe()), *row, outcome.history.astype("<f8").tobytes()),
            )

    def name_experiment(self, name: str, specs: Iterable[RunSpec]) -> None:
        """Make `specs`, labelled by their presets, the members of the experiment `name`."""
        with self._explained(), self._db:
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

    def completion(self, name: str) -> Completion:
        """How many of the runs of an experiment are stored."""
        query = "SELECT count(spec), count(*) FROM members LEFT JOIN runs USING (key) WHERE experiment = ?"
        with self._explained():
            return Completion(*self._db.execute(query, (name,)).fetchone())

    def experiment(self, name: str) -> list[tuple[str, dict[str, Any], Outcome]]:
        """The label, the `RunSpec.describe` and the outcome of each finished run of an experiment."""
        query = (
            f"SELECT label, spec, {_OUTCOME} FROM members JOIN runs USING (key) "
            "WHERE experiment = ? ORDER BY members.rowid"
        )
        with self._explained():
            return [
                (label, json.loads(spec), _outcome(row))
                for label, spec, *row in self._db.execute(query, (name,))
            ]

    def close(self) -> None:
        self._db.close()


def _outcome(row: Sequence[Any]) -> Outcome:
    value, violation, mean_violation, optimum, nfev, seconds, history = row
    return Outcome(
        value, violation, mean_violation, optimum, nfev, seconds, np.frombuffer(history, "<f8").reshape(-1, 3)
    )
