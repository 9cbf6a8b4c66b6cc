"""Signs of life during long work that has no steps to count."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

_FIRST, _LONGEST = 10.0, 60.0
"""The first pause before a sign in seconds, which doubles up to the longest."""


@contextlib.contextmanager
def still_working(doing: str) -> Iterator[None]:
    """Say on stderr, now and then, what is being done and for how long it has been."""
    done, start = threading.Event(), time.monotonic()

    def report() -> None:
        pause = _FIRST
        while not done.wait(pause):
            print(f"Still {doing}, after {time.monotonic() - start:.0f} s.", file=sys.stderr)
            pause = min(2 * pause, _LONGEST)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        done.set()
