"""The one exception for input that a user can correct."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input. The message stands alone: it says where, what and the remedy.

    A message may quote a patient's value, so it goes to the user and never to a log.
    """

    message: str
    field: str | None = None  # a dotted path into a document, such as "transitions.2.to"
    column: str | None = None
    row: int | None = None


class InputError(ValueError):
    """The data, model, options or query cannot be used; `problems` lists every reason found."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(problem.message for problem in self.problems)


def field_error(field: str, message: str) -> InputError:
    """An error about one field of a document."""
    return InputError(Problem(f"{field}: {message}", field=field))
