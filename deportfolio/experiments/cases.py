"""A case names a problem in a way that any process can rebuild and the run store can key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from deportfolio.errors import DeportfolioError
from deportfolio.problem import Problem
from deportfolio.problem_file import content_hash, load_problem
from deportfolio.registry import registry


class Case(Protocol):
    """Cases are hashable and can be pickled."""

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
        """Changes whenever the problem behind the other fields does."""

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
    suite = "file"
    instance = 0

    @classmethod
    def load(cls, path: Path) -> "FileCase":
        return cls(path.resolve(), load_problem(path).dimension, content_hash(path))

    @property
    def function(self) -> str:
        return self.path.stem

    @property
    def family(self) -> str:
        return f"{self.path.parent.name}/{self.path.name}"

    def problem(self) -> Problem:
        return load_problem(self.path)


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
