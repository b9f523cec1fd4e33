"""What a running plan tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Progress:
    stage: Literal["scenarios", "block1", "block2", "validation"]
    iteration: int = 0
    lower_bound: float | None = None
    upper_bound: float | None = None

    @property
    def gap(self) -> float | None:
        if self.lower_bound is None or not self.upper_bound:
            return None
        return 1 - self.lower_bound / self.upper_bound


# Returning True stops the search, and keeps the best plan so far.
ProgressCallback = Callable[[Progress], bool | None]
