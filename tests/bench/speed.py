# SPDX-License-Identifier: GPL-2.0
"""Throughput. Each figure has a new device and connection to itself, and
"stock" is measured with no drive on."""
from statistics import median_low

from harness.rig import sh

from .fio import ROWS, fresh_rig, iops, namespace, null_device
from .report import Table


def raw(rig, row, transport):
    return null_device(rig, **row.device)


def stock(rig, row, transport):
    return namespace(rig, rig.stock(raw(rig, row, transport), transport))


def drive(rig, row, transport):
    return namespace(rig, rig.drive(raw(rig, row, transport), transport,
                                    blank=row.blank))


def stock_without_module(rig, row, transport):
    sh("rmmod nvmet-cloud")
    rig.callback(sh, "modprobe nvmet-cloud")
    return stock(rig, row, transport)


def stock_beside_drive(rig, row, transport):
    rig.drive(null_device(rig), None)
    return stock(rig, row, transport)


def stock_after_drive(rig, row, transport):
    rig.drive(null_device(rig), None)["enable"] = 0
    return stock(rig, row, transport)


def compare(setups, row, transport, options):
    """The median of several turns: the wall clock drifts, and now and then a
    run stalls under either clock."""
    def measure(setup):
        with fresh_rig() as rig:
            return iops(setup(rig, row, transport), row, options.ms)

    rounds = [[measure(setup) for setup in setups]
              for _ in range(options.turns)]
    return [median_low(figures) for figures in zip(*rounds)]


def speed(options):
    table = Table("Commands a second", "Workload", "Transport", "Raw", "Stock",
                  "Drive", "Drive/stock")
    for name in options.rows or ROWS:
        row = ROWS[name]
        direct, = compare([raw], row, None, options)
        for transport in options.transports:
            theirs, ours = compare([stock, drive], row, transport, options)
            table.row(row.title, transport, direct, theirs, ours,
                      ours / theirs)


def neighbour(options):
    table = Table("A stock subsystem's commands a second", "Workload",
                  "Transport", "No module", "Drive on", "Ratio", "Drive off",
                  "Ratio")
    for name in options.rows or ["randread"]:
        for transport in options.transports:
            alone, on, off = compare(
                [stock_without_module, stock_beside_drive, stock_after_drive],
                ROWS[name], transport, options)
            table.row(ROWS[name].title, transport, alone, on, on / alone, off,
                      off / alone)
