"""Judges the plans and bounds of tiny trading studies by a MILP with a binary for each step's direction.

    python bench/oracle.py [--seeds 500] [--engine conic] [--optima FILE.json]

Distances are shares of the sum of the optimum's cost terms' absolute values. Exits 1 if a target is missed.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from direction_oracle import NOISE, judged, optimum, trading


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--engine", default="reduced")
    parser.add_argument(
        "--optima", type=Path, help="keeps the MILP's optima, while the studies are unchanged"
    )
    asked = parser.parse_args()

    optima = json.loads(asked.optima.read_text()) if asked.optima and asked.optima.exists() else []
    optima += [optimum(trading(seed)) for seed in range(len(optima), asked.seeds)]
    if asked.optima:
        asked.optima.write_text(json.dumps(optima))
    plan, bound = np.transpose(
        [judged(seed, optima[seed], engine=asked.engine) for seed in range(asked.seeds)]
    )

    targets = {  # the seeds that fail, and how many may
        "no bound": (np.isinf(bound), 0),
        "bound above the optimum": (np.isfinite(bound) & (bound > NOISE), 0),
        "plan under the optimum": (plan < -NOISE, 0),
        "plan more than 1% over": (plan > 0.01, int(0.05 * asked.seeds)),
        "plan more than 3% over": (plan > 0.03, 0),
    }
    for name, (fails, most) in targets.items():
        seeds = np.flatnonzero(fails).tolist()
        print(f"{name}: {len(seeds)} of {asked.seeds}, at most {most} {seeds[:20] or ''}")
    for name, values in (("plans", plan), ("bounds", bound)):
        worst = ", ".join(f"seed {seed} {values[seed]:+.4%}" for seed in np.argsort(-values)[:5])
        print(f"{name}: median {np.median(values):+.4%}, lowest {values.min():+.4%}; highest {worst}")
    return int(any(fails.sum() > most for fails, most in targets.values()))


if __name__ == "__main__":
    sys.exit(main())
