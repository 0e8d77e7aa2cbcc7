"""The commands that put a design to the test."""

import typer

from . import bench_commands, simulate_command, sweep_command

commands = typer.Typer()
commands.command()(simulate_command.simulate)
commands.command()(bench_commands.test)
commands.command()(bench_commands.stress)
commands.command()(bench_commands.report)
commands.command()(sweep_command.sweep)
