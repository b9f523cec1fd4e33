"""What a replay on unseen days found."""

from collections.abc import Mapping
from dataclasses import dataclass

from essplan.model.figures import Figures


@dataclass(frozen=True, kw_only=True)
class Replay(Figures):
    intervals: Mapping[str, tuple[float, float]]  # 95%, by the name of the figure
    share_of_days_on_plan: float
