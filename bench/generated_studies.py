"""Plans seeded studies of the one-cost model, each on one core, and counts those that pass each check.

    python bench/generated_studies.py 2000 --series bounds --cores 2      tests/wired_studies.py: mixed_study
    python bench/generated_studies.py 300 --series timetables --cores 2   tests/wired_studies.py: wired_study
    python bench/generated_studies.py 2000 --thorough 200 --cores 2       tests/planner_studies.py

bounds      A third trade, and a third have options and growth. Nothing may cost less than lower_bound.
timetables  Up to 8 options and 3 stages, against every timetable and set of sites.
storage     Up to 50 buses and 10 candidates. `python tests/planner_studies.py SEED FOLDER` writes one.

`1 --first SEED` runs one seed again.
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import process_time

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from every_plan import against_every_plan
from one_cost_checks import BOUNDS, EVERY_STUDY, THOROUGH
from planner_studies import drawn_shape, planner_study
from wired_studies import mixed_study, wired_study

import essplan

MOST_SECONDS = 5
TIME_LIMIT_S = 120


def run(series, seed, thorough):
    """The seconds that the plan took, if it is timed, and for each check what is wrong, if anything."""
    if series == "timetables":
        verdicts = attempt(against_every_plan, wired_study(seed))
        return None, {"runs": verdicts} if isinstance(verdicts, str) else verdicts
    if series == "bounds":
        study, checks = mixed_study(seed), EVERY_STUDY + BOUNDS
    else:
        study, checks = planner_study(seed), EVERY_STUDY + THOROUGH * thorough
    began = process_time()
    result = attempt(essplan.plan, study, workers=1, time_limit_s=TIME_LIMIT_S)
    seconds = process_time() - began
    if isinstance(result, str):
        return seconds, {check.__name__: result for check in checks}
    verdicts = {check.__name__: attempt(check, study, result) for check in checks}
    slow = f"{seconds:.1f} s" if seconds >= MOST_SECONDS else None
    return seconds, verdicts | {f"takes_under_{MOST_SECONDS}_s": slow}


def size_of(seed):
    shape = drawn_shape(np.random.default_rng(seed))
    return shape["buses"] * shape["day_types"] * shape["scenarios"] * shape["steps"]


def attempt(call, *arguments, **options):
    try:
        return call(*arguments, **options)
    except Exception as error:  # One study's crash is a count, and must not end the run.
        return f"{type(error).__name__}: {error}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int, help="how many studies")
    parser.add_argument("--series", choices=["storage", "bounds", "timetables"], default="storage")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cores", type=int, default=1, help="how many studies to plan at once")
    parser.add_argument(
        "--thorough",
        type=int,
        default=0,
        help="how many of the smallest to check against the conic engine and against every set of sites",
    )
    asked = parser.parse_args()
    if asked.thorough and asked.series != "storage":
        parser.error("--thorough is for the series storage")
    seeds = range(asked.first, asked.first + asked.count)
    tried, passed, seconds = Counter(), Counter(), []
    with ProcessPoolExecutor(asked.cores) as pool:
        smallest = set(sorted(seeds, key=size_of)[: asked.thorough])
        runs = pool.map(run, [asked.series] * len(seeds), seeds, [seed in smallest for seed in seeds])
        for seed, (taken, verdicts) in zip(seeds, runs, strict=True):
            seconds += [] if taken is None else [taken]
            tried.update(verdicts.keys())
            passed.update(name for name, wrong in verdicts.items() if not wrong)
            for wrong, name in {
                str(wrong): name for name, wrong in reversed(verdicts.items()) if wrong
            }.items():
                print(f"seed {seed} fails {name}: {wrong}", flush=True)
    for name, count in tried.items():
        print(f"{name.replace('_', ' '):44}{passed[name]:6,} of {count:,}")
    if seconds:
        median, high, most = np.percentile(seconds, [50, 95, 100])
        print(f"seconds on one core: median {median:.2f}, 95th percentile {high:.2f}, most {most:.2f}")
    return int(passed != tried)


if __name__ == "__main__":
    sys.exit(main())
