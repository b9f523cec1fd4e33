"""Sets each figure beside its target and beside the saved one. A run is as pytest-benchmark saves it.

A group holds benchmarks with the `role` "ours", and at most one "peer". `target` is how many times faster
ours should be. Any other figure, such as `passes`, is held to the one named `most_passes`, if there is one.
"""

from collections import defaultdict
from typing import NamedTuple

ALLOWANCE = 1.5  # for noise: a figure has regressed once it is this many times worse than the saved one
_SPEED = "times faster"


class Figure(NamedTuple):
    value: float
    target: float


def judged(runs, saved, allowance=ALLOWANCE):
    """The table's lines, and one for each missed target or regression."""
    groups, failures = defaultdict(list), []
    before = {run["fullname"]: _figures(run, saved) for run in saved}
    for run in runs:
        figures, parts = _figures(run, runs), [f"{run['stats']['median']:8.3g} s"]
        for key, figure in figures.items():
            words, fails = _verdict(key, figure, before.get(run["fullname"], {}).get(key), allowance)
            parts.append(words)
            failures += [f"{run['fullname']}: {words}"] * fails
        parts += [
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in run["extra_info"].items()
            if key.removeprefix("most_") not in (*figures, "role", "target", "ratio" * (_SPEED in figures))
        ]
        name = run["param"] or run["name"].removeprefix("test_")
        groups[run["group"]].append(f"  {name:34}{'; '.join(parts).replace('_', ' ')}")
    return [line for group, lines in groups.items() for line in ("", str(group), *lines)], failures


def _figures(run, runs):
    info = run["extra_info"]
    figures = {
        key: Figure(value, info[f"most_{key}"]) for key, value in info.items() if f"most_{key}" in info
    }
    peers = [one for one in runs if one["group"] == run["group"] and one["extra_info"].get("role") == "peer"]
    if "target" in info and (peers or "ratio" in info):
        ratio = info.get("ratio") or peers[0]["stats"]["median"] / run["stats"]["median"]
        figures[_SPEED] = Figure(ratio, info["target"])
    return figures


def _verdict(key, now, saved, allowance):
    if key == _SPEED:
        words, is_met = f"{now.value:.4g} {key}, at least {now.target:.4g}", now.value >= now.target
    else:
        words, is_met = f"{key} {now.value:.3g}, at most {now.target:.3g}", now.value <= now.target
    words += ": met" if is_met else ": MISSED"
    # Seconds depend on the machine, and percents of a cost may be nil.
    if saved is None or "seconds" in key or "percent" in key:
        return words, not is_met
    regressed = allowance * now.value < saved.value if key == _SPEED else now.value > allowance * saved.value
    return f"{words}, {'REGRESSED from' if regressed else 'was'} {saved.value:.3g}", regressed or not is_met
