"""Time and peak memory of `synthesize` and `verify`: `python -P benchmarks/synthesis.py [examples|growth]`.

Every figure is that of the whole command in a new process. Each is also given as a multiple of a yardstick
measured in the same run: starting Python and importing cvxpy.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from safepacket.hil.starter import example_path

EXAMPLES = (
    *("academic", "academic_hard", "jet", "van_der_pol", "pendulum"),
    *("cart_pole", "contraction", "thermostat", "two_tanks"),
)


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def measure(*arguments: object) -> Measured:
    started = time.perf_counter()
    command = [sys.executable, "-P", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    return Measured(time.perf_counter() - started, usage.ru_maxrss / 1024, output)


def chain(states: int, delay: int) -> str:
    """An unstable state under control, which drives a chain of stable ones."""
    names = [f"x{index}" for index in range(states)]
    steps = [f'x0 = "1.02*x0 + 0.02*{names[-1]} + u"']
    steps += [f'{name} = "0.7*{name} + 0.2*{before}"' for before, name in pairwise(names)]

    def each(value: str) -> str:
        return "{ " + ", ".join(f"{name} = {value}" for name in names) + " }"

    return "\n".join(
        [
            *(
                "[plant]",
                'inputs = ["u"]',
                "period = 0.1",
                f"noise_std = {each('0.02')}",
                "[plant.next]",
                *steps,
            ),
            *("[network]", f"delay = {delay}", "loss = 0.05", "packet_length = 2"),
            *(
                "[safety]",
                "horizon = 100",
                f"domain = {each('[-1, 1]')}",
                f"initial = {each('[-0.05, 0.05]')}",
            ),
        ]
    )


def problems(parts: list[str], folder: Path) -> Iterator[Path]:
    if "examples" in parts:
        yield from map(example_path, EXAMPLES)
    if "growth" in parts:
        for states, delay in ((2, 1), (4, 1), (6, 1), (8, 1), (2, 4), (2, 7), (2, 10), (8, 10)):
            path = folder / f"n = {states}, τ = {delay}.toml"
            path.write_text(chain(states, delay))
            yield path


def main() -> None:
    yardstick = min(measure("-c", "import cvxpy") for _ in range(3))
    print(f"Yardstick: {yardstick.seconds:.2f} s, {yardstick.megabytes:.0f} MB\n")
    print("| Problem | unsafe | total | synthesize | peak memory | verify |\n|---|---|---|---|---|---|")

    def timing(run: Measured) -> str:
        return f"{run.seconds:.1f} s ({run.seconds / yardstick.seconds:.1f}×)"

    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder) / "design.json"
        for problem in problems(sys.argv[1:] or ["examples", "growth"], Path(folder)):
            made = measure("-m", "safepacket.cli", "synthesize", problem, "-o", design, "--json")
            result, checking = json.loads(made.output), ""
            risks = ["refused" if "error" in result else "nothing proved", ""]
            if result.get("packet"):
                checked = measure("-m", "safepacket.cli", "verify", design, "--json")
                risks, checking = (
                    [f"{risk:g}" for risk in json.loads(checked.output)["risk"].values()],
                    timing(checked),
                )
            memory = f"{made.megabytes:.0f} MB ({made.megabytes / yardstick.megabytes:.1f}×)"
            print("|", " | ".join([problem.stem, *risks, timing(made), memory, checking]), "|", flush=True)


if __name__ == "__main__":
    main()
