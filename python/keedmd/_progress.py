"""Showing how far a long call has got."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[str, float], None] | None

_WIDTH = 60


def _show(stage: str, done: float) -> None:
    print(f"\r{stage} {done:4.0%}".ljust(_WIDTH), end="", file=sys.stderr, flush=True)


@contextmanager
def showing(progress: Progress) -> Iterator[Callable[[str, float], None]]:
    """The function to report to. With None, progress is shown in a terminal or a notebook."""
    if progress is None:
        progress = sys.stderr.isatty() or "ipykernel" in sys.modules
    try:
        yield progress if callable(progress) else _show if progress else lambda _stage, _done: None
    finally:
        if progress is True:
            print("\r".ljust(_WIDTH), end="\r", file=sys.stderr, flush=True)
