"""Running the work on several points together, although each takes its own decisions.

The work on a point is a generator. It yields what it needs of the Krylov method, a residual to precondition
or a `Task` to solve, and is sent the answer. All that are waiting for the same are then served in one pass.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from ratprec._threads import map_threads
from ratprec._types import Array

from .correctors import Group, Task

Result = TypeVar("Result")
Work = Generator[Array | Task, Any, Result]


def in_lock_step(
    works: Sequence[Work[Result]], group: Group, on_step: Callable[[], None], threaded: bool
) -> list[Result]:
    """An error of one member's method is raised inside its work alone."""
    results: dict[int, Result] = {}
    waiting: dict[int, Array | Task] = {}

    def resume(member: int) -> None:
        work, answer = works[member], answers.pop(member)
        waiting.pop(member, None)
        try:
            waiting[member] = work.throw(answer) if isinstance(answer, Exception) else work.send(answer)
        except StopIteration as end:
            results[member] = end.value

    answers: dict[int, Any] = dict.fromkeys(range(len(works)))
    while answers:
        map_threads(resume, list(answers), threaded)
        # Preconditioning is quick, so it goes first, and as many as possible then solve together.
        residuals = {member: need for member, need in sorted(waiting.items()) if not isinstance(need, Task)}
        tasks = {member: need for member, need in sorted(waiting.items()) if isinstance(need, Task)}
        answers = (
            group.precondition(residuals) if residuals else group.correct(tasks, on_step) if tasks else {}
        )
        del residuals, tasks
    return [results[member] for member in range(len(works))]
