"""The channel process: between the bridges that call it and the controller that it calls."""

import json
from dataclasses import asdict, dataclass
from typing import NoReturn

from ..common.envelope import (
    ACCOUNTS,
    HELLO,
    LIVE,
    LOCKSTEP,
    REFUSED,
    Envelope,
    design_mismatch,
    greeted_seed,
)
from ..common.sockets import LONGEST_WAIT_S, Caller, Listener, wait
from .account import Account
from .emulation import Emulation, LiveEmulation, LockstepEmulation
from .route import Plan

_MOST_RUNS = 8
_LARGEST_MEASUREMENT = 512


@dataclass
class _Run:
    seed: int
    peer: bytes
    emulation: Emulation | None = None
    final_accounts: bytes | None = None


class ChannelServer:
    """Each run gets fresh models from `plan`, with `seed` or else the seed that the run names."""

    def __init__(
        self,
        bridges: Listener,
        controller: Caller,
        plan: Plan,
        *,
        fingerprint: int,
        period_s: float,
        seed: int | None = None,
    ) -> None:
        self.plan = plan
        self.latest_accounts: dict[str, Account] = {"up": Account(), "down": Account()}
        self._bridges, self._controller = bridges, controller
        self._fingerprint, self._period_s, self._seed = fingerprint, period_s, seed
        self._runs: dict[int, _Run] = {}

    def serve_forever(self) -> NoReturn:
        bridges, controller = self._bridges, self._controller
        while True:
            timeout_s = LONGEST_WAIT_S
            for run in self._runs.values():
                if run.emulation:
                    timeout_s = min(timeout_s, run.emulation.advance())
            ready = wait((bridges, controller), timeout_s)
            if controller.socket in ready and (answer := controller.receive()):
                self._from_controller(answer)
            if bridges.socket in ready and (message := bridges.receive()):
                self._from_bridge(*message)

    def _from_controller(self, envelope: Envelope) -> None:
        if not (run := self._runs.get(envelope.run)):
            return
        if envelope.kind in (HELLO, REFUSED):
            self._bridges.send(run.peer, envelope)
        elif run.emulation and envelope.kind == run.emulation.kind:
            run.emulation.from_controller(envelope)

    def _from_bridge(self, peer: bytes, envelope: Envelope) -> None:
        if len(envelope.body) > _LARGEST_MEASUREMENT:
            self._bridges.garbage += 1
        elif envelope.kind == HELLO:
            if refusal := design_mismatch(envelope, self._fingerprint, "channel"):
                self._bridges.send(peer, refusal)
            else:
                self._find_run(envelope.run, peer, greeted_seed(envelope))
                self._controller.send(envelope)
        elif envelope.kind == LOCKSTEP and envelope.run not in self._runs:
            reason = "the channel was restarted, so this lockstep run cannot be repeatable. Run it again."
            self._bridges.send(peer, envelope.refusal(reason))
        elif envelope.kind in (LIVE, LOCKSTEP):
            self._carry(self._find_run(envelope.run, peer), envelope)
        elif envelope.kind == ACCOUNTS:
            self._bridges.send(peer, envelope._replace(body=self._end(envelope.run)))

    def _find_run(self, number: int, peer: bytes, seed: int = 0) -> _Run:
        run = self._runs.pop(number, None) or _Run(seed if self._seed is None else self._seed, peer)
        run.peer = peer
        self._runs[number] = run  # Last in order, so the run heard from longest ago is forgotten first.
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return run

    def _carry(self, run: _Run, envelope: Envelope) -> None:
        if run.final_accounts is not None:
            return
        if run.emulation is None:
            common = (envelope.run, self.plan, run.seed, self._bridges, self._controller)
            live = envelope.kind == LIVE
            run.emulation = LiveEmulation(*common, self._period_s) if live else LockstepEmulation(*common)
            self.latest_accounts = run.emulation.route.accounts
        if envelope.kind == run.emulation.kind:
            run.emulation.peer = run.peer
            run.emulation.from_bridge(envelope)

    def _end(self, number: int) -> bytes:
        if not (run := self._runs.get(number)):
            return b""
        if run.emulation:
            accounts = {name: asdict(account) for name, account in run.emulation.route.accounts.items()}
            run.emulation, run.final_accounts = None, json.dumps(accounts).encode()
        return run.final_accounts or b""
