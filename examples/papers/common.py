"""What the five examples share: their command line, repeated runs and printing."""

import argparse

import numpy as np
import pandas as pd
from scipy.constants import Boltzmann, elementary_charge, zero_Celsius

import jaxpv


def command_line(description, runs):
    """A parser with `--runs`, to which an example adds its own options."""

    def count(text):
        if int(text) < 1:
            raise argparse.ArgumentTypeError("give at least 1")
        return int(text)

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=count, default=runs, help="default: %(default)s")
    return parser


def curve_file(path):
    """The voltages and currents of the one curve in a file that the command line names."""
    try:
        curves = jaxpv.read_curves(path)
    except jaxpv.JaxpvError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    if len(curves) != 1:
        raise argparse.ArgumentTypeError(f"{path} has {len(curves)} curves. Give a file of one.")
    return np.asarray(curves["voltage"][0]), np.asarray(curves["current"][0])


def thermal_voltage(temp_cell, cells=1):
    """Ns·k·T/q in V, at a temperature in °C."""
    return cells * Boltzmann * (temp_cell + zero_Celsius) / elementary_charge


def copies(voltage, current, runs):
    """A curve for each run. Their ids differ, and so do a search's random numbers."""
    currents = np.broadcast_to(current, (runs, len(voltage)))
    ids = [f"run-{run}" for run in range(runs)]
    return pd.DataFrame({"curve_id": ids, "voltage": [voltage] * runs, "current": list(currents)})


def rms(errors):
    """The root of the mean square of each curve's errors."""
    return np.sqrt(np.mean(np.square(errors), axis=-1))


def show(tables):
    """Print each table under its title."""
    for title, table in tables.items():
        print(f"{title}\n{table.to_string(float_format='{:.5g}'.format, na_rep='')}\n")
