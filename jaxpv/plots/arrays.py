"""A picture of an array's curves."""

from matplotlib.figure import Figure

from ..prediction.arrays import ArrayResult


def plot_array(result: ArrayResult) -> Figure:
    """Draw the I-V and P-V curves of a result of `jaxpv.array_curve`, with the peaks of power."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes, name, unit in ((left, "current", "A"), (right, "power", "W")):
        axes.plot(result.curve["voltage"], result.curve[name])
        axes.plot(result.peaks["voltage"], result.peaks[name], "o", color="tab:orange")
        axes.set(xlabel="Voltage (V)", ylabel=f"{name.title()} ({unit})")
        axes.set_ylim(0, 1.12 * result.curve[name].max())
    for voltage, _, power in result.peaks.to_numpy():
        right.annotate(
            f"{power:.4g} W", (voltage, power), (0, 7), textcoords="offset points", ha="center"
        )
    return figure
