"""Options that many commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..controller import Problem

DEFAULT_BAUD = 115_200

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
DesignArgument = Annotated[Path, typer.Argument(metavar="DESIGN", help="A design file from `synthesize`.")]
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
BaudOption = Annotated[int, typer.Option(min=300, max=12_000_000, help="The speed of the node's line.")]
LogOption = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each step.")]
StartOption = Annotated[
    str | None, typer.Option(metavar="X1,X2", help="x(0). Default: uniform in the initial box.")
]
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


def check_log(log: Path | None, *inputs: Path | None) -> None:
    """A slip of the fingers must not replace a design with a log."""
    from ..common.files import check_writable

    if log is None:
        return
    check_writable(log)
    if log.exists() and any(path and path.exists() and log.samefile(path) for path in inputs):
        raise InputError(f"--log: {log} is an input of this command. Choose another name.")
