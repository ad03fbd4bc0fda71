"""A progress bar for long solves, which is silent in short ones and in pipes."""

import sys
import threading
import time
from typing import Any

_PATIENCE = 2.0  # seconds


class Progress:
    """Shows how far the current round of pricing is. The number of rounds is not known ahead."""

    def __init__(self, n_units: int) -> None:
        self._n_units, self._round = n_units, 0
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int, total: int) -> None:
        """Report a step of a round; step 0 starts the next."""
        self._round += done == 0
        if self._bar is None and time.monotonic() - self._started > _PATIENCE and _watched():
            self._bar = _new_bar()
        if self._bar is not None:
            self._bar.n, self._bar.total = done, total
            self._bar.set_description_str(f"Pairing {self._n_units:,} units, round {self._round}")


def _watched() -> bool:
    in_front = threading.current_thread() is threading.main_thread()
    return in_front and ("ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()))


def _new_bar() -> Any:
    from tqdm import tqdm

    return tqdm(total=1, leave=False, bar_format="{desc} {percentage:3.0f}%|{bar}|")
