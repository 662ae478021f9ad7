"""The command that brings curves to another condition."""

from typing import TYPE_CHECKING, Any

import click

import jaxpv

from . import options

if TYPE_CHECKING:
    import pandas as pd

MOST_SHOWN = 10


def _summary(table: "pd.DataFrame") -> str:
    """The counts, the reasons, and each module's median power and coefficients."""
    from ..calibration.translation.choice import REPORTED
    from ..calibration.translation.effective_irradiance import FLAG

    done = table[table["status"] == "ok"]
    lines = [f"{len(table):,} curve{'s' * (len(table) != 1)}: {len(done):,} translated"]
    for (number, origin), count in done.groupby(["procedure", "coefficients_from"]).size().items():
        lines.append(f"  {count:,} by procedure {number} (coefficients: {origin})")
    if stepped := (done["quality_flags"].explode() == "stepped").sum():
        lines.append(f"  {stepped:,} of them flagged as stepped")
    if doubted := (done["quality_flags"].explode() == FLAG).sum():
        mended = (done["effective_irradiance"] != done["measured_irradiance"]).sum()
        lines.append(
            f"  {doubted:,} of them flagged as {FLAG}: check the sensor. "
            f"{mended:,} took their irradiance from their own current"
        )
    for message, count in table["message"][table["status"] != "ok"].value_counts().items():
        lines.append(f"  {count:,} rejected: {message}")
    if len(done):
        groups = done.groupby([done["module_id"].fillna("module"), "procedure"])
        medians = groups[["p_mp", *REPORTED]].median()
        top = medians[:MOST_SHOWN].dropna(axis=1, how="all")
        lines += ["", top.reset_index().to_string(index=False, na_rep="", float_format="%.5g")]
        if len(medians) > MOST_SHOWN:
            lines.append(f"and {len(medians) - MOST_SHOWN:,} more")
    return "\n".join(lines)


@click.command()
@options.inputs
@click.option("--out", metavar="FILE.parquet", help="Or FILE.csv; else only print.")
@click.option(
    "--procedure",
    type=click.Choice(["auto", "1", "2", "3", "4"]),
    default="auto",
    show_default=True,
    help="Of IEC 60891. auto takes the best that the data allows.",
)
@click.option("--to-irradiance", default=1000.0, show_default=True, help="In W/m².")
@click.option("--to-temp-cell", default=25.0, show_default=True, help="In °C.")
@click.option("--nameplate", metavar="FILE", help="Models, datasheets or a PAN file.")
@options.conditions
@options.device
@options.reading
def translate(inputs: tuple[str, ...], out: str | None, reading: Any, **given: Any) -> None:
    """Bring curves to STC, or to any other irradiance and temperature."""
    from ..store.result_files import save_table

    table = jaxpv.translate(jaxpv.read_curves(inputs, **reading), **given)
    if out:
        save_table(table, out, given)
    click.echo(_summary(table))
    options.report_written(out)


COMMANDS = [translate]
