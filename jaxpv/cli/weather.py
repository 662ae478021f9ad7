"""Commands that make and use models for all weather."""

import json
from typing import TYPE_CHECKING, Any

import click

import jaxpv

from . import options

if TYPE_CHECKING:
    import pandas as pd

out_table = click.option("--out", metavar="FILE.parquet", help="Or FILE.csv; else only print.")


def _deliver(table: "pd.DataFrame", shown: list[str], out: str | None, settings: Any) -> None:
    """Save a table, and print its counts and first rows."""
    from ..store.result_files import save_table

    if out:
        save_table(table, out, settings)
    counts = ", ".join(f"{n:,} {status}" for status, n in table["status"].value_counts().items())
    click.echo(f"{len(table):,} row{'s' * (len(table) != 1)}: {counts}")
    for message, rows in list(table[table["message"] != ""].groupby("message"))[:10]:
        others = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        click.echo(f"  {rows['module_id'].fillna('module').iloc[0]}{others}: {message}")
    top = table[:10].set_index("module_id")[[name for name in shown if name in table]]
    top = top.rename_axis(index=None).map("{:.6g}".format)
    click.echo(f"\n{(top.T if len(top) < 6 else top).to_string()}")
    options.report_written(out)


@click.command()
@options.inputs
@click.option("--model", default="epam", show_default=True, help="epam, desoto, pvsyst or kata.")
@click.option("--method", default="auto", show_default=True, help="auto, or pattern for epam.")
@click.option("--as-published", is_flag=True, help="Run pattern as its paper does.")
@click.option("--datasheets", "--datasheet", metavar="SHEETS", help="Hold these known values.")
@click.option("--cells-in-series", type=click.IntRange(1), help="For curves without their own.")
@out_table
@options.limits
@options.device
@options.reading
def calibrate(inputs: tuple[str, ...], out: str | None, reading: Any, **given: Any) -> None:
    """Fit one model for all weather to each module's curves, or its IEC 61853-1 matrix."""
    table = jaxpv.calibrate(inputs, **given, **reading)
    if not given["as_published"]:  # As in a store, it is recorded only if set.
        del given["as_published"]
    fitted = [name for name in table if f"{name}_stderr" in table]
    quality = ["maep", "p_mp_rms_error", "n_curves", "n_excluded"]
    _deliver(table, [*fitted, "ideality", *quality], out, given)


@click.command()
@click.argument("sheets")
@out_table
@click.option("--refine/--no-refine", default=True, help="Or give Senturk's start as it is.")
@options.device
def datasheet(sheets: str, out: str | None, **given: Any) -> None:
    """Find the five parameters at STC for each row of a table of datasheet values."""
    five = ["photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth"]
    _deliver(jaxpv.datasheet(sheets, **given), [*five, "beta_voc_error"], out, given)


@click.command()
@click.argument("models")
@click.argument("conditions")
@out_table
@click.option("--points", default=0, help="Also give whole curves of this many points.")
@click.option(
    "--mounting", nargs=2, default=(-3.56, -0.075), show_default=True, help="Sandia's a, b."
)
@click.option("--energy", metavar="FILE.parquet", help="Daily energy and performance ratio.")
@options.device
@options.reading
def predict(
    models: str, conditions: str, out: str | None, energy: str | None, reading: Any, **given: Any
) -> None:
    """Predict parameters and key points at each condition, and energy over a weather series."""
    from ..store.result_files import save_table

    table = jaxpv.predict(models, conditions, **given, **reading)
    _deliver(table, ["irradiance", "temp_cell", "i_sc", "v_oc", "p_mp"], out, given)
    if energy:
        save_table(jaxpv.energy(table, timezone=reading["timezone"] or "UTC"), energy, given)
        options.report_written(energy)
    if "timestamp" in table and table["timestamp"].nunique() > 1:
        totals = jaxpv.energy(table, None)
        missing, bridged = totals.pop("hours_missing").max(), totals.pop("hours_bridged").max()
        totals = totals[:10].rename(columns={"insolation": "kWh/m²", "energy": "kWh"})
        click.echo(f"\n{totals.to_string(index=False, float_format='{:.5g}'.format)}")
        if missing:
            click.echo(
                f"Gaps and rejected rows leave up to {missing:.5g} h out of a module's energy."
            )
        if bridged:
            click.echo(
                f"For up to {bridged:.5g} h, a missing reading is taken from the one before."
            )


@click.command()
@click.argument("models")
@click.argument("layout")
@out_table
@click.option("--elements", metavar="FILE.parquet", help="Each row's state and dissipation.")
@click.option("--plot", metavar="FILE.png", help="Draw the I-V and P-V curves.")
@click.option("--blocking", is_flag=True, help="Give each string a blocking diode.")
@click.option("--points", default=500, show_default=True)
@click.option("--diode-saturation-current", default=1e-6, show_default=True, help="In A.")
@click.option("--diode-ideality", default=1.0, show_default=True)
@options.device
def array(models: str, layout: str, out: str, elements: str, plot: str, **given: Any) -> None:
    """Find the curve, power peaks and hot spots of a partly shaded array."""
    from ..store.result_files import save_table

    result = jaxpv.array_curve(models, layout, **given)
    for voltage, current, power in result.peaks.to_numpy():
        click.echo(f"Peak of {power:.5g} W at {voltage:.4g} V and {current:.4g} A")
    hottest = result.elements.loc[result.elements["dissipation_per_cell"].idxmax()]
    click.echo(
        f"Row {hottest.name + 1} dissipates most for each cell: in all {hottest['dissipation']:.3g} "
        f"W at the highest peak, and up to {hottest['dissipation_max']:.3g} W"
    )
    for table, path in ((result.curve, out), (result.elements, elements)):
        if path:
            save_table(table, path, given)
    if plot:
        from ..plots.fits import save_figure

        save_figure(jaxpv.plot_array(result), plot)
    options.report_written(out, elements, plot)


@click.command()
@click.argument("target", type=click.Choice(["spice", "pvlib"]))
@click.argument("models")
@click.option("--id", "--module-id", "--curve-id", "ids", multiple=True, help="Only this model.")
@click.option("--out", metavar="FILE", help="Else print.")
def export(target: str, models: str, ids: tuple[str, ...], out: str | None) -> None:
    """Write models, or a store's fits, as SPICE subcircuits or as JSON for pvlib."""
    from ..store.result_files import save_text

    if target == "spice":
        text = jaxpv.export_spice(models, ids)
    else:  # JSON has no infinity, but every reader rounds this number to it.
        text = json.dumps(jaxpv.export_pvlib(models, ids), indent=2) + "\n"
        text = text.replace('"resistance_shunt": Infinity', '"resistance_shunt": 1e999')
    save_text(text, out) if out else click.echo(text, nl=False)
    options.report_written(out)


COMMANDS = [calibrate, datasheet, predict, array, export]
