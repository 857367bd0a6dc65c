"""Threads: ours work on groups of poles, while BLAS is held to one.

The dense problems here are tiny, and a threaded BLAS makes them up to a hundred times slower.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


def thread_count() -> int:
    for name in ("RATPREC_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(work: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool) -> list[Result]:
    """Each item is worked on by one thread, so results do not depend on how many there are."""
    return together([partial(work, item) for item in items], worthwhile)


def together(tasks: Sequence[Callable[[], Any]], worthwhile: bool = True) -> list[Any]:
    """Run different tasks side by side. Each thread, this one included, takes the next when it is free."""
    workers = min(thread_count(), len(tasks)) if worthwhile and len(tasks) > 1 else 1
    results: list[Any] = [None] * len(tasks)
    waiting = iter(list(enumerate(tasks)))

    def work() -> None:
        for position, task in waiting:
            results[position] = task()

    others = [_pool(os.getpid()).submit(work) for _ in range(workers - 1)]
    try:
        work()
    finally:
        # After an error or an interrupt nothing more is begun, and nothing is left running.
        for _ in waiting:
            pass
        errors = [other.exception() for other in others if not other.cancel()]
    for error in filter(None, errors):
        raise error
    return results


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Its threads are started as they are needed, and kept. A forked process needs its own."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, thread_count()), thread_name_prefix="ratprec")


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is global, so the first thread in sets it and the last one out lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
