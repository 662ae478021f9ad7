"""How each curve stands against its references, and to what its shortfall is due.

A curve is first divided by what one module should give in its weather, which takes out the light
and the heat. What is left is compared with the neighbours' median or, without any, the nameplate.
Power is Isc·Voc·FF, so the shortfalls of those three add up to that of the power. Losses are in %.
"""

import numpy as np
import pandas as pd

from ..ranks import by_group
from ..validity.neighbours import distinct, scatter, typical

COMMON_LENGTH = 0.2
"""A length that this share of the neighbours have too is one by design."""
LENGTH_TOLERANCE = 0.009
"""Strings of one length agree in Voc within this, which is half a substring in 18 modules."""
PARALLEL = 1.6
"""An input with this many times the usual current has strings in parallel."""


def _relative(curves: pd.DataFrame, due: pd.DataFrame) -> pd.DataFrame:
    """Isc, Voc and FF over one module's, and the shunt's excess as the share of power that it takes."""
    current = curves["i_sc"] / due["i_sc"]
    parallel = current / typical(current, curves["group"]).where(
        ~due["rated"] | ~curves["sensed"], 1
    )
    inverter_input = curves["inverter"].notna() | due["rated"]
    strings = parallel.round().where((parallel > PARALLEL) & inverter_input, 1)
    current /= strings
    # Less current, and a shunt that takes some of it at Voc, lower Voc by a·ln of what is left.
    leak = (curves["v_oc"] / (curves["resistance_shunt"] * curves["i_sc"])).clip(0, 0.9)
    leak = leak.where(~curves["stepped"], 0).fillna(0)
    usual = typical(current, curves["group"]).where(~due["rated"] | ~curves["sensed"], 1)
    lowered = 1 + due["nNsVth"] / due["v_oc"] * np.log((current / usual).clip(1e-3) * (1 - leak))
    fill, due_fill = (t["p_mp"] / (t["i_sc"] * t["v_oc"]) for t in (curves, due))
    own, proper = (t["v_mp"] ** 2 / (t["resistance_shunt"] * t["p_mp"]) for t in (curves, due))
    return pd.DataFrame(
        {
            "strings": strings,
            "current": current,
            "voltage": curves["v_oc"] / due["v_oc"] / lowered,
            "fill": fill / due_fill,
            # To first order a shunt takes Vmp²/Rsh, and the maximum moves so as to soften that.
            "shunt": (own / (1 + own / 2) - proper).where(~curves["stepped"]),
        }
    )


def _lengths(
    curves: pd.DataFrame, due: pd.DataFrame, voltage: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """The modules in each string, or a number in proportion to them; and whether that is stated."""
    group, cells = curves["group"], curves["cells_in_series"]
    stated = (cells / due["cells"]).where(due["rated"], cells)
    known = stated.notna().groupby(group).transform("all") | (due["rated"] & stated.notna())
    usual = typical(voltage, group)
    # Sorted by voltage, the strings of one length lie together, with a gap to the next.
    order = np.argsort(voltage.to_numpy())
    order = order[by_group(group.to_numpy()[order])]
    back, in_order = np.empty_like(order), group.iloc[order]
    back[order] = np.arange(len(order))
    gap = np.log(voltage.iloc[order]).diff().abs() > 2 * LENGTH_TOLERANCE
    family = (gap | (in_order != in_order.shift())).cumsum().iloc[back]
    members = distinct(curves["unit"], family)
    common = (members >= 2) & (members >= COMMON_LENGTH * distinct(curves["unit"], group))
    own = voltage.groupby(family).transform("median")
    level = own.where(common | (own > usual), usual)
    # An odd string is most likely one of the next longer kind that has lost something.
    longer = own.where(common).iloc[order].groupby(in_order).bfill().iloc[back]
    level = level.where(common | longer.isna(), longer)
    rounded = np.maximum((level + 0.1).round(), 1).where(
        curves["temp_cell"].notna() | (level < 3), level.round()
    )
    inferred = level.where(~due["rated"], rounded)
    return stated.where(known, inferred), known


def peer_residuals(curves: pd.DataFrame, due: pd.DataFrame) -> pd.DataFrame:
    """For some live curves: their losses against their reference, each with the scatter of the
    neighbours' as `_scatter`, and what all the neighbours lose against the nameplate as `shared_`."""
    group, found = curves["group"], _relative(curves, due)
    found["modules"], found["length_stated"] = _lengths(curves, due, found["voltage"])
    found["voltage"] /= found["modules"]
    found["neighbours"] = distinct(curves["unit"], group) - 1
    company, rated = found["neighbours"] > 0, due["rated"]
    comparable = {
        "current": rated & curves["sensed"],
        "voltage": rated,
        "fill": rated & curves["sensed"] & curves["temp_cell"].notna(),
    }
    smooth = ~curves["stepped"]
    for name, with_nameplate in comparable.items():
        has_smooth = (smooth & found[name].notna()).groupby(group).transform("any")
        usual = typical(found[name].where(smooth | ~has_smooth), group)
        reference = usual.where(company, np.where(with_nameplate, 1, np.nan))
        found[f"{name}_loss"] = loss = 100 * (1 - found[name] / reference)
        found[f"{name}_scatter"] = scatter(loss, group)
        found[f"shared_{name}"] = (100 * (1 - usual)).where(company & with_nameplate)
    usual = typical(found["shunt"], group, lower_is_worse=False).where(company, 0)
    found["shunt_loss"] = 100 * (found["shunt"] - usual)
    found["shared_shunt"] = (100 * usual).where(company)
    # Without a reference, only a fill factor far below any sound module's tells anything.
    found["shape_loss"] = 100 * (1 - found["fill"])
    power = curves["p_mp"] / (due["p_mp"] * found["modules"] * found["strings"])
    volts = curves["v_oc"] / (due["v_oc"] * found["modules"])
    for name, ratio in (("i_sc", found["current"]), ("v_oc", volts), ("p_mp", power)):
        found[f"{name}_ratio"] = (ratio / typical(ratio, group)).where(company)
    found["performance_factor"] = (100 * power).where(comparable["fill"])
    return found
