"""Threads: ours work on groups of poles, while BLAS is held to one.

The dense problems here are tiny, and a threaded BLAS makes them up to a hundred times slower.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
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
    workers = min(thread_count(), len(items)) if worthwhile else 1
    if workers <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, items))


def together(tasks: Sequence[Callable[[], Any]], worthwhile: bool = True) -> list[Any]:
    """Run different tasks side by side. Each thread, this one included, takes the next when it is free."""
    workers = min(thread_count(), len(tasks)) if worthwhile else 1
    results: list[Any] = [None] * len(tasks)
    waiting = iter(list(enumerate(tasks)))

    def work() -> None:
        for position, task in waiting:
            results[position] = task()

    with ThreadPoolExecutor(max(workers - 1, 1)) as pool:
        others = [pool.submit(work) for _ in range(workers - 1)]
        work()
        for other in others:
            other.result()
    return results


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
