"""Design files: one JSON object with the problem, the coefficients and the proof."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..common.errors import InputError, ProofRejected
from ..common.files import PathLike, read_text, write_atomically
from .design import Design, Risk
from .float32 import LARGEST, to_float32
from .law import PacketLaw
from .problem import limits
from .problem.fields import Field
from .problem.link_tables import read_actuators, read_name, read_network, read_period
from .problem.writer import problem_table
from .settings import LoopSettings

FORMAT = 1
_FILE_BYTES = 32 * 1024 * 1024
_FLAT_LIST = re.compile(r"\[\n[^\[\]{}]*\n *\]")


def design_table(design: Design) -> dict[str, Any]:
    law = design.law
    return {
        "format": FORMAT,
        "risk": asdict(design.stated_risk),
        "problem": problem_table(design.problem),
        "controller": {
            "centre": list(law.centre),
            "monomials": [list(monomial) for monomial in law.monomials],
            "coefficients": [list(row) for row in law.coefficients],
        },
        "proof": design.proof,
    }


def save_design(design: Design, path: PathLike) -> None:
    """Write the file atomically."""
    text = json.dumps(design_table(design), indent=1, ensure_ascii=False, allow_nan=False)
    # One line for each row of a matrix. JSON strings hold no raw line end, so none is touched.
    write_atomically(path, _FLAT_LIST.sub(lambda row: re.sub(r"\n *", " ", row[0]), text) + "\n")


def load_design(path: PathLike) -> Design:
    """Read a design file. This does not check the proof: call `verify` before relying on its risk."""
    return read_design(_open(path))


def load_design_or_problem(path: PathLike) -> Design:
    """Read a design, or a problem file that brings its own controller and so claims nothing."""
    from .problem.reader import load_problem

    if holds_design(path):
        return load_design(path)
    return Design.unproved(load_problem(path))


def load_settings(path: PathLike) -> LoopSettings:
    """The run-time part of a design file, read without importing sympy."""
    return _read_settings(_open(path))


def holds_design(path: PathLike) -> bool:
    return read_text(path, _FILE_BYTES).content.lstrip().startswith("{")


def read_design(root: Field) -> Design:
    from .problem.reader import read_problem

    problem = read_problem(root["problem"])
    risk = root["risk"].allow("unsafe", "total")
    if not isinstance(root["proof"].value, dict):
        root["proof"].expected("the proof that `safepacket synthesize` wrote")
    stated = Risk(risk["unsafe"].real(), risk["total"].real())
    return Design(problem, _read_settings(root).law, stated, root["proof"].value)


def _open(path: PathLike) -> Field:
    try:
        table = json.loads(read_text(path, _FILE_BYTES).content)
    except (ValueError, RecursionError) as error:
        cause = "it looks like a problem file" if Path(path).suffix == ".toml" else error
        raise InputError(
            f"{path}: not a design file ({cause}). Make one with `safepacket synthesize PROBLEM -o DESIGN`."
        ) from None
    root = Field(str(path), "", table)
    version = root["format"].value
    if type(version) is not int or version < 1:
        root["format"].expected("the format number that `safepacket synthesize` writes")
    if version > FORMAT:
        root["format"].fail(
            f"is {version}, but this release reads formats up to {FORMAT}. Upgrade safepacket."
        )
    return root.allow("format", "risk", "problem", "controller", "proof")


def _read_settings(root: Field) -> LoopSettings:
    problem = root["problem"]
    network = read_network(problem)
    actuators = read_actuators(problem, network)
    outputs = tuple(problem["plant"]["outputs"].named() or problem["plant"]["next"].named())
    law = _read_law(root["controller"], outputs, network.packet_length, len(actuators.names))
    return LoopSettings(
        read_name(problem, "problem"), float(read_period(problem)), network, actuators, law, root.source
    )


def _read_law(table: Field, outputs: tuple[str, ...], length: int, input_count: int) -> PacketLaw:
    table.allow("centre", "monomials", "coefficients")
    monomials = []
    for row in table["monomials"].items("a list of monomials", limits.TERMS):
        exponents = row.exactly(len(outputs), "an exponent for each output")
        monomials.append(tuple(item.whole(0, limits.DEGREE, "factors") for item in exponents))
        if monomials[-1] in monomials[:-1]:
            row.fail("repeats a monomial. Merge the two columns.")
        if sum(monomials[-1]) > limits.DEGREE:
            row.expected(f"a monomial of degree {limits.DEGREE} at most")
    rows = table["coefficients"].items(
        "a row for each entry of the packet", limits.PACKET_LENGTH * limits.INPUTS
    )
    if len(rows) != length * input_count:
        raise ProofRejected(
            f"{table.source}: the controller has {len(rows)} entries, but the problem's packets have "
            f"{length * input_count}. The file was changed; synthesize it again."
        )
    coefficients = tuple(_read_singles(row, len(monomials)) for row in rows)
    return PacketLaw(
        outputs, length, _read_singles(table["centre"], len(outputs)), tuple(monomials), coefficients
    )


def _read_singles(row: Field, count: int) -> tuple[float, ...]:
    """Rounds to float32, so that the proof is always checked on what a board gets."""
    items = row.exactly(count, f"{count} numbers")
    for item in items:
        if abs(item.real()) > LARGEST:
            item.expected("a finite float32")
    return tuple(to_float32(item.real()) for item in items)
