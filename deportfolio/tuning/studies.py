"""The stored Optuna study: the finished trials of a race, from which it resumes."""

import sqlite3
from collections import UserDict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial
from sqlalchemy import URL, make_url
from sqlalchemy.exc import SQLAlchemyError

from deportfolio.errors import DeportfolioError
from deportfolio.files import exclusively
from deportfolio.processes.databases import set_journal
from deportfolio.racing.race import quiet_optuna


class StudyStore(UserDict[str, str]):
    """The study `name` in the database at `url`, or else in `file`. As a mapping, it holds failed runs.

    A trial is written whole, in one transaction, so a kill leaves none half done.
    """

    def __init__(self, name: str, setup: Mapping[str, Any], url: str | None, file: Path) -> None:
        super().__init__()
        self._setup = setup
        self._where = "the --storage database" if url else str(file)
        self._names = (name if n == 1 else f"{name}-{n}" for n in count(1))
        self._trials: list[FrozenTrial] = []
        with self._explained():
            given = make_url(url) if url else None
            self._folder = file.parent
            if given and given.get_backend_name() == "sqlite":
                self._folder = Path(given.database or file).parent
        with self._explained(), exclusively(self._folder):  # two commands must not both make the tables
            if url:
                self._storage = optuna.storages.RDBStorage(url)
            else:
                url = URL.create("sqlite", database=str(file.resolve())).render_as_string()
                self._storage = optuna.storages.RDBStorage(url, {"creator": lambda: _connect(file)})
            self._open_next()
            self.earlier = self._study.get_trials()
            """The trials that the study had when it was opened."""

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with quiet_optuna():
                yield
        except (
            SQLAlchemyError,
            ImportError,
            RuntimeError,
            ValueError,
            optuna.exceptions.OptunaError,
        ) as error:
            cause = str(error.__cause__ or error).partition("\n")[0]
            raise DeportfolioError(
                f"cannot keep the study in {self._where} ({cause}); "
                "choose another, such as --storage sqlite:///studies.db"
            ) from None

    def _open_next(self) -> None:
        self._study = optuna.create_study(
            storage=self._storage, study_name=next(self._names), direction="maximize", load_if_exists=True
        )
        self._study.set_user_attr("setup", self._setup)
        self.data |= self._study.user_attrs.get("failures", {})

    @property
    def name(self) -> str:
        return self._study.study_name

    def __setitem__(self, key: str, reason: str) -> None:
        self.data[key] = reason
        self.note("failures", self.data)

    def add(self, trials: Sequence[FrozenTrial]) -> None:
        """Record the next trials, unless another command has, earlier or at the same time.

        A study that went another way, as with a last round of another size, is left as it is.
        """
        self._trials += trials
        with self._explained(), exclusively(self._folder):
            while not all(map(_same, self._trials, stored := self._study.get_trials(deepcopy=False))):
                self._open_next()
            self._study.add_trials(self._trials[len(stored) :])

    def note(self, key: str, value: object) -> None:
        with self._explained():
            self._study.set_user_attr(key, value)

    def close(self) -> None:
        self._storage.remove_session()
        self._storage.engine.dispose()


def _connect(file: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(file, timeout=60)
    set_journal(connection, file)
    return connection


def _same(one: FrozenTrial, other: FrozenTrial) -> bool:
    return one.state == other.state and one.user_attrs["settings"] == other.user_attrs.get("settings")
