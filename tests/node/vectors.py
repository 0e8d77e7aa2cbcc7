"""docs/wire-vectors.json, and the design that its conversation is held with."""

import json
from fractions import Fraction

from safepacket.controller.law import PacketLaw
from safepacket.controller.problem.model import Actuators, Network, Range
from safepacket.controller.settings import LoopSettings
from support import ROOT

VECTORS = json.loads((ROOT / "docs" / "wire-vectors.json").read_text())


def vector_settings():
    design = VECTORS["design"]
    gains = design["gains"]
    limits = Range(*map(Fraction, design["input_limits"]))
    settings = LoopSettings(
        "vectors",
        0.1,
        Network(design["delay"], Fraction(0), len(gains), None),
        Actuators(("u",), (limits,), design["on_dead_link"], design["dead_after"], (design["safe_input"],)),
        PacketLaw(("y",), len(gains), (0.0,), ((1,),), tuple((gain,) for gain in gains)),
    )
    vars(settings)["fingerprint"] = design["fingerprint"]
    return settings
