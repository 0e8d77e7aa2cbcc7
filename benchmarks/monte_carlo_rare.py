"""The rare-event estimate against exact answers, and how often its 95% interval holds them.

python -P benchmarks/monte_carlo_rare.py
"""

import runpy
from pathlib import Path
from statistics import fmean
from time import perf_counter

from safepacket.hil import estimate_risk

SEEDS = 50


def main() -> None:
    print(f"| Case | Exact | Seed 0 (interval) | Mean of {SEEDS} seeds | Intervals that hold | Seconds |")
    print("|---|---|---|---|---|---|")
    for name, case in runpy.run_path(str(Path(__file__).with_name("monte_carlo_cases.py")))["CASES"].items():
        design, exact = case()
        began = perf_counter()
        found = [estimate_risk(design, seed=seed) for seed in range(SEEDS)]
        seconds = (perf_counter() - began) / SEEDS
        first = "{:.2e} ({:.2e} to {:.2e})".format(found[0].estimate, *found[0].interval)
        mean = fmean(one.estimate for one in found)
        held = sum(one.interval[0] <= exact <= one.interval[1] for one in found)
        print(f"| {name} | {exact:.2e} | {first} | {mean:.2e} | {held} of {SEEDS} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
