"""Signs of life during work whose length is not known ahead, as a fit's is not."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

# In seconds. Work that is over sooner shows nothing.
FIRST_BEAT = 2.0


@contextmanager
def heartbeat(
    label: str, show: Callable[[str], object], every: float
) -> Iterator[Callable[[str], None]]:
    """Show the time so far, every so many seconds. Yields a function that names the step."""
    began, ended, step = time.monotonic(), Event(), ""

    def name_step(text: str) -> None:
        nonlocal step
        step = f": {text}"

    def beat() -> None:
        pause = FIRST_BEAT
        while not ended.wait(pause):
            show(f"{label}, {time.monotonic() - began:.0f} s so far{step}")
            pause = every

    thread = Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield name_step
    finally:
        ended.set()
        thread.join()
