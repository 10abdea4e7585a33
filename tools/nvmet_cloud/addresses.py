# SPDX-License-Identifier: GPL-2.0
"""The options that say where a drive listens: create, listen and unlisten."""
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from . import ports, units
from .console import Error
from .ports import Port

TRANSPORTS = ("tcp", "rdma", "loop")
ADDRESS, PORT = "127.0.0.1", 4420


def address(text: str) -> str:
    if not (result := ports.ip_address(text)):
        raise ArgumentTypeError(f"{text!a} is not an IPv4 or IPv6 address")
    return result


def add_options(parser: ArgumentParser, *more_transports: str) -> None:
    add = parser.add_argument
    add("--transport", action="append", help="default tcp",
        choices=(*TRANSPORTS, *more_transports))
    add("--address", action="append", type=address,
        help=f"default {ADDRESS}; repeat it for several paths")
    add("--port", action="append", type=units.between(1, 65535),
        help=f"default {PORT}; repeat it for several on each address")


def add_tls_option(parser: ArgumentParser) -> None:
    parser.add_argument("--tls", action="store_true",
                        help="demand TLS; the target must run tlshd")


def chosen(args: Namespace, tls: bool = False) -> list[Port]:
    transport, *others = dict.fromkeys(args.transport or ["tcp"])
    addresses = dict.fromkeys(args.address or [ADDRESS])
    for wrong, cause, remedy in (
            (others, "one command takes one transport",
             "Add the other afterwards, with 'nvmet-cloud listen'."),
            (not all(ports.can_bind(transport, at) for at in addresses),
             "RDMA cannot be confined to loopback",
             "Give the --address of an RDMA device; 'rdma link' lists them."),
            (transport in ("loop", "none") and (args.address or args.port),
             f"the transport {transport} has no address",
             "Leave out --address and --port."),
            (tls and transport != "tcp", "only TCP has TLS",
             "Leave out --tls.")):
        if wrong:
            raise Error(cause, remedy)
    if transport == "none":
        return []
    if transport == "loop":
        return [Port("loop", ports.LOOP_ADDRESS, None, {})]
    options = {"tsas": "tls1.3", "treq": "required"} if tls else {}
    return [Port(transport, at, number, options) for at in addresses
            for number in dict.fromkeys(args.port or [PORT])]
