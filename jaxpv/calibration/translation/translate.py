"""`jaxpv.translate`."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data.native_form import complete
from ...data.plausible_times import plausible
from ...data.points import as_lists, flatten
from ...errors import UsageError
from ...fitting.fits_table import distrusted
from ...fitting.fitter import Fitter
from ...fitting.settings import FitSettings
from ...prediction.model_tables import Source
from ...readers.options import ReadOptions
from ...readers.reader import Reader
from ..nameplates import match_nameplates, read_nameplates
from . import choice
from .blending import blend, find_blends
from .coefficients import NAMES, from_curves, from_nameplates
from .effective_irradiance import FLAG, effective_irradiance
from .procedures import EQUATIONS, Target
from .redrawing import by_equation, in_blocks, redraw
from .sweeps import Points, Sweeps, key_points

PROCEDURES = ("auto", "1", "2", "3", "4")
BRIGHTEST, COLDEST, HOTTEST = 1600, -50, 100
"""W/m² and °C: a target lies within the weather that a fit finds plausible."""
MOST_VOLTAGE = 1.5
"""Times the nameplate's Voc. Faults only lower it, so more means a wrong count of cells."""


def _checked_target(procedure: str | int, irradiance: float, temp_cell: float) -> Target:
    if str(procedure) not in PROCEDURES:
        raise UsageError(f"There is no procedure {procedure!r}. Use {', '.join(PROCEDURES)}.")
    if not 0 < irradiance <= BRIGHTEST:
        raise UsageError(f"Give a target irradiance above 0 and up to {BRIGHTEST} W/m².")
    if not COLDEST <= temp_cell <= HOTTEST:
        raise UsageError(f"Give a target temperature from {COLDEST} to {HOTTEST} °C.")
    return Target(float(irradiance), float(temp_cell))


def _flagged(fits: pd.DataFrame, *flags: str) -> np.ndarray:
    each = fits["quality_flags"].explode()
    return fits.index.isin(each.index[each.isin(flags)])


def _sweeps(curves: pa.Table, fits: pd.DataFrame) -> Sweeps:
    (voltage, lengths), (current, others) = flatten(curves["voltage"]), flatten(curves["current"])
    paired = lengths == others
    row = np.repeat(np.arange(len(fits)), lengths * paired)
    voltage, current = voltage[np.repeat(paired, lengths)], current[np.repeat(paired, others)]
    return Sweeps(fits, Points(row, voltage, current))


def _as_measured(fits: pd.DataFrame, sweeps: Sweeps, to: Target) -> tuple[pd.DataFrame, np.ndarray]:
    """Each curve's weather, Isc, Voc and Rs, and the reason if it cannot be translated.

    The irradiance is the effective one, and `mismatch` says where Isc contradicts the sensor.
    """
    own = fits[["irradiance", "temp_cell", "cells_in_series"]].astype(float)
    axes = np.full((2, len(fits)), np.nan)
    for rows in in_blocks(np.flatnonzero(np.isfinite(sweeps.last))):
        found = key_points(*sweeps.drawn(rows, 1))
        axes[:, rows] = found["i_sc"], found["v_oc"]
    own = own.assign(i_sc=axes[0], v_oc=axes[1], rs_fit=fits["resistance_series"])
    times = plausible(fits["timestamp"])
    # Curves without a name may be of many modules, and a step is shade that the result should show.
    linear = fits["module_id"].notna() & times.notna() & ~_flagged(fits, "stepped", "dark")
    linear &= (own["irradiance"] >= choice.DIMMEST) & (own["i_sc"] > 0) & own["temp_cell"].notna()
    modules = _modules(fits, linear.to_numpy())
    own["irradiance"], own["mismatch"] = effective_irradiance(own, times, modules)
    faults = choice.weather_faults(own, to) | {
        "the weather is implausible; check its units": _flagged(
            fits, "implausible_irradiance", "implausible_temperature"
        ),
        "the curve delivers no power": _flagged(fits, "dark") | ~(axes > 0).all(axis=0),
    }
    message = np.where(fits["status"] == "rejected", fits["message"], choice.first_reason(faults))
    return own, message


def _rated(
    plates: pd.DataFrame | None, fits: pd.DataFrame, own: pd.DataFrame, to: Target, device: str
) -> pd.DataFrame:
    """What the nameplates give for the curves in `own`, on the rows of `fits`; else NaN."""
    if plates is not None:
        ids = fits.reindex(index=own.index, columns=["module_id", "product"]).astype(object)
        plate = match_nameplates(plates, ids["module_id"], ids["product"])
        if (has := plate >= 0).any():
            return from_nameplates(plates, plate[has], own[has], to, device).reindex(fits.index)
    return pd.DataFrame(np.nan, fits.index, [*NAMES, "modules_in_series", "cells", "v_oc_ratio"])


def _modules(fits: pd.DataFrame, wanted: np.ndarray) -> list[np.ndarray]:
    """The wanted rows of each module. Curves without a `module_id` count as one module."""
    names = fits.reindex(columns=["site", "inverter", "module_id"]).astype("string").fillna("")
    rows, module = np.flatnonzero(wanted), names.groupby(list(names)).ngroup().to_numpy()
    return [rows[at] for at in pd.Series(rows).groupby(module[rows]).indices.values()]


def _table(
    curves: pa.Table, fits: pd.DataFrame, results: pd.DataFrame, points: Points, to: Target
) -> pd.DataFrame:
    """The native form at the target, with the results before the points."""
    done = results["status"] == "ok"
    given = curves.drop_columns(["voltage", "current"]).to_pandas()
    given["cells_in_series"] = fits["cells_in_series"].astype("Int64")
    for name, value in to._asdict().items():
        given[name] = np.where(done, value, np.nan)
        results = results.assign(**{f"measured_{name}": fits[name]})
    for name in given.columns.intersection(results.columns):
        free = f"input_{name}"
        while free in given:
            free = f"input_{free}"
        given = given.rename(columns={name: free})
    lengths = np.bincount(points.row, minlength=len(fits))
    lists = {n: as_lists(getattr(points, n), lengths).to_pandas() for n in ("voltage", "current")}
    return pd.concat([given, results], axis=1).assign(**lists)


def translate(
    curves: pd.DataFrame,
    *,
    procedure: str | int = "auto",
    to_irradiance: float = 1000,
    to_temp_cell: float = 25,
    nameplate: Source | None = None,
    cells_in_series: int | None = None,
    temp_cell: float | None = None,
    irradiance: float | None = None,
    area: float | None = None,
    device: str = "auto",
) -> pd.DataFrame:
    """Bring curves to one irradiance and temperature, by IEC 60891.

    Args:
        curves: As for `jaxpv.fit`, with `irradiance` and `temp_cell`.
        procedure: 1, 2, 3 or 4; or `auto`, the best that each curve's data allows.
        to_irradiance, to_temp_cell: The target, in W/m² and °C.
        nameplate: Weather models, datasheets or a PAN file, matched by `module_id` or `product`.
            Where there is none, coefficients are estimated from each module's own curves.
        cells_in_series, temp_cell, irradiance: For curves without their own.
        area: In cm², to turn current density into current.
        device: `auto`, `cpu` or `gpu`.

    Returns:
        A row for each curve, in order: the native form at the target, with `procedure`, the key
        points and the coefficients of docs/translation.md. A curve that cannot be translated has
        the `status` `rejected`, a `message` and no points.
    """
    to = _checked_target(procedure, to_irradiance, to_temp_cell)
    settings = FitSettings(
        cells_in_series=cells_in_series, temp_cell=temp_cell, irradiance=irradiance, device=device
    )
    plates = None if nameplate is None else read_nameplates(nameplate, device)
    table = complete(Reader(ReadOptions(area=area)).frame(curves))
    fitted = Fitter(settings)(table)
    fits = fitted.to_pandas(use_threads=False)
    sweeps = _sweeps(table, fits)
    own, message = _as_measured(fits, sweeps, to)
    mismatch = own.pop("mismatch")
    sound = ~distrusted(fitted, besides=("low_light", "noisy", "incomplete")) & (message == "")
    reliable = sound & ~(mismatch & (own["irradiance"] == fits["irradiance"])).to_numpy()

    rated = _rated(plates, fits, own[message == ""], to, device)
    message[rated["v_oc_ratio"] > MOST_VOLTAGE] = (
        "the voltage is far above the nameplate's; give the cells_in_series of the whole string"
    )
    plated = rated["alpha_rel"].notna().to_numpy()
    c = pd.concat([own.fillna({"cells_in_series": rated["cells"]}), rated[NAMES]], axis=1)
    if str(procedure) != "3":
        estimated = from_curves(
            sweeps, own, _modules(fits, (message == "") & ~plated), reliable, to
        )
        c[NAMES] = np.where(plated[:, None], c[NAMES], estimated)
    known = c["alpha_rel"].notna().to_numpy()
    blending = _modules(fits, (message == "") & ((str(procedure) == "3") | ~known))
    partners, weights = find_blends(own[list(to._fields)].to_numpy(), blending, reliable, to)

    can = choice.possible(c, np.isfinite(weights[:, 0]), to)
    best = choice.best(c, can, _flagged(fits, "stepped"))
    chosen = best if procedure == "auto" else np.full(len(fits), int(procedure))
    for number, lack in choice.LACKS.items():
        message[(message == "") & (chosen == number) & ~can[number]] = lack
    chosen = np.where(message == "", chosen, 0)

    used = choice.coefficients_for(chosen, c, sound, to)
    values = pd.concat([c[own.columns], used], axis=1)
    moves = {number: by_equation(number, values, to) for number in EQUATIONS}
    moves[3] = blend(sweeps, partners, weights, sound)
    keys, points = redraw(sweeps, chosen, moves, (to.irradiance / own["irradiance"]).to_numpy())
    done = keys["p_mp"].notna()
    message[(message == "") & ~done] = (
        "the result is no I-V curve; check the weather, or use another procedure"
    )

    origin = np.select([chosen == 3, plated, known], ["none", "nameplate", "curves"], "typical")
    how = pd.DataFrame({"procedure": pd.array(chosen, "Int64"), "coefficients_from": origin})
    used = used.assign(
        own_weight=np.where(chosen == 3, weights[:, 0], np.nan),
        modules_in_series=rated["modules_in_series"],
    )
    state = pd.DataFrame({"status": np.where(done, "ok", "rejected"), "message": message})
    used["effective_irradiance"] = own["irradiance"]
    flags = fits["quality_flags"].mask(
        mismatch, fits["quality_flags"][mismatch].map(lambda some: np.append(some, FLAG))
    )
    parts = [state, flags, how[done], keys, used[done]]
    return _table(table, fits, pd.concat(parts, axis=1), points, to)
