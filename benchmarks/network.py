"""Speed and timing of the loop, each beside the bare minimum that this machine allows.

python benchmarks/network.py [--seconds 60]
"""

import argparse
import multiprocessing
import statistics
import time
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import zmq
from safepacket.common.histogram import Histogram, Spread
from safepacket.controller import Design, load_design
from safepacket.hil.runs import Session
from safepacket.hil.scenario import Scenario

DESIGN = Path(__file__).parent.parent / "tests" / "data" / "designs" / "jet.json"
RATE_HZ = 200
ROUNDS = 7
ROUND_STEPS = 4000


def echo(address: str) -> None:
    with zmq.Context() as context, context.socket(zmq.REP) as socket:
        socket.connect(address)
        while message := socket.recv():
            socket.send(message)


def lockstep(design: Design) -> None:
    """The two take turns, so that a passing disturbance meets both."""
    bare, loop = [], []
    with zmq.Context() as context, context.socket(zmq.REQ) as socket, Session(design, node="c") as session:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        peer = multiprocessing.get_context("spawn").Process(target=echo, args=(address,), daemon=True)
        peer.start()
        for seed in range(ROUNDS + 1):
            began = time.perf_counter()
            for _ in range(ROUND_STEPS):
                socket.send(bytes(64))
                socket.recv()
            bare.append(ROUND_STEPS / (time.perf_counter() - began))
            result = session.run(seed=seed, scenario=Scenario(steps=ROUND_STEPS))
            loop.append(result.steps / result.timing.elapsed_s)
        socket.send(b"")
        peer.join()
    del bare[0], loop[0]  # The first round waited for the peer to start.
    ratio = statistics.median(ours / theirs for ours, theirs in zip(loop, bare, strict=True))
    print(f"Lockstep, C node, median of {ROUNDS} rounds")
    print(f"  bare pyzmq round trips a second  {statistics.median(bare):8,.0f}")
    print(f"  steps a second                   {statistics.median(loop):8,.0f}")
    print(f"  ratio (aim: at least 0.2)        {ratio:8.2f}")


def bare_sleep_loop(ticks: int) -> Spread:
    errors, origin = Histogram(), time.perf_counter()
    for tick in range(1, ticks + 1):
        deadline = origin + tick / RATE_HZ
        time.sleep(max(0.0, deadline - time.perf_counter()))
        errors.add(time.perf_counter() - deadline)
    return errors.spread()


def realtime(design: Design, seconds: int) -> None:
    plant = replace(design.problem.plant, period=Fraction(1, RATE_HZ))
    with Session(replace(design, problem=replace(design.problem, plant=plant)), node="c") as session:
        result = session.run(scenario=Scenario(steps=RATE_HZ * seconds), realtime=True)
    assert result.timing.tick_error
    spreads = {"run --realtime": result.timing.tick_error, "bare sleep loop": bare_sleep_loop(result.steps)}
    print(f"Real time, C node, {result.steps:,} steps at {RATE_HZ} Hz in {result.timing.elapsed_s:.3f} s")
    print("  tick error in ms    median      99%    worst")
    for name, spread in spreads.items():
        times = (spread.median_s, spread.p99_s, spread.max_s)
        print(f"  {name:<17}" + "".join(f"{1000 * time_s:9.3f}" for time_s in times))
    print(f"  late packets (aim: under 1%)  {result.late_count} = {result.late_count / result.steps:.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="length of the real-time run")
    seconds = parser.parse_args().seconds
    lockstep(load_design(DESIGN))
    realtime(load_design(DESIGN), seconds)
