"""Options that the commands of the link share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..channel_emulator import Channel

CHANNEL_ADDRESS = "127.0.0.1:5600"
CONTROLLER_ADDRESS = "127.0.0.1:5601"

UpOption = Annotated[
    str | None,
    typer.Option(metavar="NETEM", help="What happens to measurements, such as 'delay 20ms 5ms'. Default: τ."),
]
DownOption = Annotated[
    str | None,
    typer.Option(metavar="NETEM", help="What happens to packets, such as 'loss gemodel 1% 30%'. Default: p."),
]
ChannelFileOption = Annotated[
    Path | None, typer.Option("--channel", metavar="FILE", help="A TOML file with the keys up and down.")
]
ListenOption = Annotated[str, typer.Option(metavar="ADDRESS", help="HOST:PORT to listen on.")]
KeyOption = Annotated[Path | None, typer.Option(metavar="FILE", help="This process's own NAME.key_secret.")]
AllowOption = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="The NAME.key of a client to admit. Repeatable.")
]
ServerKeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The NAME.key of the process to connect to.")
]
InsecureFlag = Annotated[bool, typer.Option("--insecure", help="Allow traffic beyond loopback without keys.")]


def chosen_channel(up: str | None, down: str | None, file: Path | None) -> "Channel | None":
    from ..channel_emulator import Channel, load_channel

    if up is None and down is None:
        return load_channel(file) if file else None
    if file:
        raise InputError("--channel: and --up or --down both describe the network. Keep one.")
    return Channel(up, down)
