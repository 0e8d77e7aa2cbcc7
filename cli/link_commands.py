"""The commands that close the loop over a network."""

from typing import Any

import typer
from typer.core import TyperGroup

from . import fit_command, process_commands, run_command


class _ChannelGroup(TyperGroup):
    """`channel DESIGN` is short for `channel emulate DESIGN`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["emulate", *args]
        return super().parse_args(ctx, args)


_channel = typer.Typer(
    cls=_ChannelGroup,
    no_args_is_help=True,
    help="Emulate a network (`channel DESIGN`), or fit τ and p to a real one (`channel fit TRACE`).",
    epilog="`channel DESIGN` is short for `channel emulate DESIGN`, whose --help lists the options.",
)
_channel.command("emulate")(process_commands.channel)
_channel.command()(fit_command.fit)

commands = typer.Typer()
commands.command()(run_command.run)
commands.command()(process_commands.controller)
commands.add_typer(_channel, name="channel")
commands.command()(process_commands.bridge)
commands.command()(process_commands.keys)
