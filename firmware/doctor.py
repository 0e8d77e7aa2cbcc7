"""`doctor`: what this computer can build, flash and emulate."""

from dataclasses import dataclass

from . import tools
from .flashing import FLASHERS
from .nodes import NODE_PACKAGES
from .targets import STM32F405, UNO


@dataclass(frozen=True)
class Ability:
    """Something that a command line can ask for. `install` gets the missing packages."""

    name: str
    missing: list[str]
    install: str


def abilities() -> list[Ability]:
    lacking = {f"run --node {node}": tools.missing(packages) for node, packages in NODE_PACKAGES.items()}
    compilers = {target.name: tools.missing(target.packages) for target in (UNO, STM32F405)}
    for board, flashers in FLASHERS.items():
        lacking[f"build --board {board}"] = to_build = compilers.get(board, [])
        has_flasher = len(tools.missing(flashers)) < len(flashers)
        lacking[f"flash --board {board}"] = to_build if has_flasher else [*to_build, flashers[0]]
    return [
        Ability(name, [package.name for package in packages], tools.install_command(packages))
        for name, packages in lacking.items()
    ]
