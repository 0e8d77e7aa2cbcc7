"""The resident memory of each process during a long, logged run in lockstep.

python benchmarks/network_memory.py [--steps 1000000]
"""

import argparse
import tempfile
from pathlib import Path

import psutil
from safepacket.controller import load_design
from safepacket.hil.runs import Session
from safepacket.hil.scenario import Scenario

DESIGN = Path(__file__).parent.parent / "tests" / "data" / "designs" / "two_tanks.json"
SAMPLES = 5
MODULES = {
    "controller": "controller.remote_child",
    "channel": "channel_emulator.child",
    "node": "python_node",
}


def main(steps: int) -> None:
    with Session(load_design(DESIGN)) as session, tempfile.TemporaryDirectory() as folder:
        processes = {"run": psutil.Process()}
        for name, module in MODULES.items():
            processes[name] = next(p for p in psutil.Process().children() if module in " ".join(p.cmdline()))
        rows = []

        def sample(state: str) -> None:
            step = int(state.split()[1].replace(",", ""))
            if step >= (len(rows) + 1) * steps // SAMPLES - 100 and len(rows) < SAMPLES:
                rows.append([process.memory_info().rss / 1e6 for process in processes.values()])
                print(f"{step:>10,}" + "".join(f"{size:12.1f}" for size in rows[-1]), flush=True)

        print(f"{'MB at step':>10}" + "".join(f"{name:>12}" for name in processes))
        result = session.run(scenario=Scenario(steps=steps), log=Path(folder, "log.csv"), progress=sample)
    growth = (last - first for first, last in zip(rows[0], rows[-1], strict=True))
    print(f"{'growth':>10}" + "".join(f"{size:12.1f}" for size in growth))
    print(f"{result.steps:,} steps in {result.timing.elapsed_s:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    main(parser.parse_args().steps)
