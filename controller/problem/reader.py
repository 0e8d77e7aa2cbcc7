"""From a file or a table to a validated problem."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

from ...common.files import PathLike
from ..polynomial import Polynomial
from . import limits
from .expressions import read_polynomial
from .fields import Field
from .link_tables import read_actuators, read_name, read_network
from .model import Network, Plant, Problem
from .plant_table import PLANT_KEYS, read_parameters, read_plant
from .safety_table import SAFETY_KEYS, read_safety
from .toml_text import read_toml


def load_problem(path: PathLike) -> Problem:
    """Read a problem file. Raises InputError, naming the key and the mend."""
    stem = "".join(filter(str.isprintable, Path(path).stem))[:200]
    return read_problem(Field(str(path), "", read_toml(path)), default_name=stem)


def read_problem(root: Field, default_name: str = "problem") -> Problem:
    root.allow("name", "format", "plant", "network", "safety", "controller", "node")
    if root["format"].present and root["format"].value != 1:
        root["format"].fail("this release reads problem files of format 1. Upgrade safepacket.")
    for table in ("plant", "safety"):
        if not root[table].present:
            root[table].fail("the table is missing. `safepacket init` writes a file to start from.")
    root["plant"].allow(*PLANT_KEYS)
    root["controller"].allow("packet")
    root["safety"].allow(*SAFETY_KEYS)

    network = read_network(root)
    actuators = read_actuators(root, network)
    parameters = read_parameters(root["plant"])
    plant = read_plant(root, actuators.names, parameters)
    safety = read_safety(root, plant.states)
    packet = _read_packet(root["controller"]["packet"], plant, network, parameters)
    return Problem(read_name(root, default_name), plant, actuators, network, safety, packet, root.source)


def _read_packet(
    field: Field, plant: Plant, network: Network, parameters: Mapping[str, Fraction]
) -> tuple[tuple[Polynomial, ...], ...] | None:
    if not field.present:
        return None
    blocks = field.items("a list of blocks", limits.PACKET_LENGTH)
    if len(blocks) != network.packet_length:
        field.fail(
            f"has {len(blocks)} blocks, but the network's packet length is {network.packet_length}. "
            "Give that many, or set network.packet_length to match."
        )
    width = len(plant.inputs)
    return tuple(
        tuple(
            read_polynomial(entry, tuple(plant.outputs), parameters)
            for entry in block.exactly(width, f"a list of {width} polynomial(s), one for each input")
        )
        for block in blocks
    )
