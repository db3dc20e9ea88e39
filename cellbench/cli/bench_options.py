"""The options by which a command is told its bench, and the channel that they give."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from cellbench.storage.bench_setup import Channel, find_channel, parse_taps, simulated_channel

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = (
    click.option("--sim", is_flag=True, help="Use the simulated bench, at full speed."),
    click.option("--channel", metavar="NAME", help="Use a channel of the bench set-up."),
    click.option("--load", metavar="ADDR", help="The address of a load."),
    click.option("--source", metavar="ADDR", help="The address of a source meter or supply."),
    click.option("--thermometer", metavar="ADDR", help="The address of a thermometer."),
    click.option("--probe", metavar="KIND", help="Its probe: type-k (the default), thermistor-10k, rtd or rtd-4-wire."),
    click.option("--voltmeter", metavar="ADDR", help="The address of a multimeter or scanner that reads the cell."),
    click.option("--taps", default="", metavar="101,102", help="The scanner's channel for each cell."),
    click.option("--four-wire", is_flag=True, help="Sense leads are wired to the instruments given by address."),
)
_WIRING = ("load", "source", "thermometer", "probe", "voltmeter", "taps", "four_wire")


def bench_options(function: Function) -> Function:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def chosen_channel(options: Mapping[str, Any]) -> Channel:
    given = {key: options.get(key) for key in _WIRING} | {"taps": parse_taps(options.get("taps", ""))}
    wiring: dict[str, Any] = {key: value for key, value in given.items() if value}
    if options["sim"] + (options["channel"] is not None) + bool(wiring) != 1:
        raise click.UsageError("Choose the bench in one way: --sim, or --channel NAME, or --load and --source.")
    if wiring:
        return Channel("", **wiring)
    return simulated_channel("") if options["sim"] else find_channel(options["channel"])
