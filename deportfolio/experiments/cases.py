"""A case names a problem in a way that any process can rebuild and the run store can key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol
from weakref import WeakValueDictionary

from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.files import read_text
from deportfolio.problems.problem import Problem, fingerprint
from deportfolio.problems.problem_file import FileProblem, load_problem
from deportfolio.problems.sending import Sent, Unsendable
from deportfolio.processes import workdir


class Case(Protocol):
    """Cases are hashable and can be pickled."""

    def __hash__(self) -> int: ...
    @property
    def suite(self) -> str: ...
    @property
    def function(self) -> int | str: ...
    @property
    def dimension(self) -> int: ...
    @property
    def instance(self) -> int: ...
    @property
    def family(self) -> str: ...
    @property
    def revision(self) -> str:
        """Changes whenever the problem behind the other fields does; see `Dispatcher.verified`."""

    def problem(self) -> Problem: ...


@dataclass(frozen=True)
class SuiteCase:
    suite: str
    function: int
    dimension: int
    instance: int = 0

    @property
    def family(self) -> str:
        return registry().suite(self.suite).family(self.function)

    @property
    def revision(self) -> str:
        return registry().revision("suite", self.suite)

    def problem(self) -> Problem:
        return registry().suite(self.suite).problem(self.function, self.dimension, self.instance)


@dataclass(frozen=True)
class FileCase:
    """A user's problem file, which is a family of its own."""

    path: Path
    dimension: int
    revision: str
    sent: Sent | None = field(default=None, compare=False, repr=False)
    """The problem as it was loaded; a case from a stored table has none."""
    suite = "file"
    instance = 0

    @classmethod
    def load(cls, path: Path) -> "FileCase":
        return cls.of(load_problem(path))

    @classmethod
    def of(cls, problem: FileProblem) -> "FileCase":
        sent = _latest[problem.path] = _send(problem)
        return cls(problem.path, problem.dimension, _outline(problem, read_text(problem.path)), sent)

    def current(self) -> "FileCase":
        """The file as this command has loaded it. Its top level must not run again after evaluations."""
        if (sent := self.sent or _latest.get(self.path)) is None:
            return self.load(self.path)
        return FileCase(self.path, sent.problem.dimension, _outline(sent.problem, read_text(self.path)), sent)

    @property
    def function(self) -> str:
        return self.path.stem

    @property
    def family(self) -> str:
        return f"{self.path.parent.name}/{self.path.name}"

    def problem(self) -> Problem:
        sent = self.sent or self.current().sent
        assert sent
        return sent.problem

    def __reduce__(self) -> tuple[Any, ...]:
        return FileCase, (self.path, self.dimension, self.revision, self.sent or self.current().sent)


_latest: "WeakValueDictionary[Path, Sent]" = WeakValueDictionary()


def _send(problem: Problem) -> Sent:
    if problem.workdir:
        workdir.check(problem.workdir)
    return Sent(problem)


@dataclass(frozen=True)
class ObjectCase:
    """A `Problem` made in Python, which travels as a pickle and is a family of its own."""

    function: str
    dimension: int
    revision: str
    sent: Sent = field(compare=False, repr=False)
    suite = "python"
    instance = 0

    @classmethod
    def pack(cls, problem: Problem, name: str) -> "ObjectCase":
        try:
            sent = _send(problem)
        except Unsendable as error:
            raise DeportfolioError(
                f"{name} cannot be sent to workers ({error.cause}); define it in a problem file"
            ) from None
        return cls(name, problem.dimension, _outline(problem, name), sent)

    @property
    def family(self) -> str:
        return self.function

    def problem(self) -> Problem:
        return self.sent.problem


OwnCase = FileCase | ObjectCase


def _outline(problem: Problem, text: str) -> str:
    """A hash of what can be known of a user's problem without evaluating it."""
    return sha256(f"{fingerprint(problem)} {problem.optimum} {text!r}".encode()).hexdigest()


def parse_numbers(text: str | int | Iterable[int]) -> list[int]:
    """The whole numbers in text such as ``1-5,9``, in order and without repeats."""
    if not isinstance(text, str | int):
        text = ",".join(map(str, text))
    numbers: list[int] = []
    for part in str(text).split(","):
        match = re.fullmatch(r"\s*(\d{1,5})\s*(?:[-–]\s*(\d{1,5})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise DeportfolioError(f"cannot read the numbers {text!r}; write them like 1-5,9")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(numbers))
