"""Open the next files while the present one is being understood."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Opened = TypeVar("Opened")

_AHEAD = 2  # files; each waits in memory


def map_ahead(load: Callable[[Item], Opened], items: Sequence[Item]) -> Generator[Opened, None, None]:
    """Like ``map``, with results and errors in the order of ``items``.

    ``load`` runs in other threads, where no journal is recording. Threads suffice, because calamine lets go
    of the interpreter while it parses a workbook.
    """
    if len(items) < 2:
        yield from map(load, items)
        return
    with ThreadPoolExecutor(_AHEAD) as threads:
        waiting: deque[Future[Opened]] = deque()
        for item in items:
            waiting.append(threads.submit(load, item))
            if len(waiting) > _AHEAD:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
