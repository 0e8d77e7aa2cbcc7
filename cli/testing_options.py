"""Options that the testing commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..controller import Problem

SubjectArgument = Annotated[
    Path,
    typer.Argument(metavar="DESIGN", help="A design file, or a problem file with its own controller.packet."),
]
NodeOption = Annotated[
    str,
    typer.Option(
        "--node", metavar="NODE", help="python, c, micropython, uno, stm32f405, or a serial port or URL."
    ),
]
PlantOption = Annotated[
    Path | None,
    typer.Option(metavar="PROBLEM", help="Simulate this file's plant in place of the design's model."),
]
ConfidenceOption = Annotated[
    float, typer.Option(help="Of every interval and judgement, from 0.5 to below 1.")
]
WorkersOption = Annotated[int | None, typer.Option(help="How many cores to use. Default: all.")]
RiskOption = Annotated[
    str | None, typer.Option(metavar="total|unsafe", help="Which failures count. Default: safety.objective.")
]


def number_list(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(f"{option}: {text!r:.60} is no list of numbers. Write it as 1,-0.5.") from None


def other_plant(path: Path | None) -> "Problem | None":
    from ..controller import load_problem

    return load_problem(path) if path else None
