"""How far each curve falls short of its reference, in current, voltage and fill factor.

A curve is first divided by what one module should give in its weather. The reference for what is
left is the neighbours' median; or else the nameplate; or else the unit's own past. As P = Isc·Voc·FF,

    ΔP/P ≈ ΔIsc/Isc + ΔVoc/Voc + ΔFF/FF,

so each shortfall is in % of power. IEC 62446-1, Annex D, reads the shape of a curve in this way.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..peers.clocks import clock_lags
from ..peers.expectation import expected
from ..peers.own_past import own_past
from ..ranks import by_group
from ..validity.neighbours import distinct, scatter, typical

COMMON_LENGTH = 0.2
"""A length that this share of the neighbours have too is one by design."""
LENGTH_TOLERANCE = 0.009
"""Strings of one length agree in Voc within this, which is half a substring in 18 modules."""
PARALLEL = 1.6
"""An input with this many times the usual current has strings in parallel."""
REGAINED = 0.6
"""A loss was passing if the next curves have this share of it back."""


class Shortfall(NamedTuple):
    """One of Isc, Voc and FF, for each curve, in %.

    Attributes:
        loss: Against its reference, if it has one.
        scatter: The standard deviation of that among sound curves, or 0 if it is not known.
        shared: What the neighbours' median lacks of the nameplate.
        passing: Whether the next curves of a unit without neighbours have it back.
    """

    loss: pd.Series
    scatter: pd.Series
    shared: pd.Series
    passing: pd.Series


class Comparison(NamedTuple):
    """Live curves against their references.

    Attributes:
        shunt: The % of power that the fitted shunt takes, beyond that of the reference.
        shared_shunt: The same for the neighbours' median.
        shape: What the fill factor lacks of the nameplate's, or of typical silicon's.
        modules: In series; without a nameplate, a number in proportion to them.
        strings: In parallel.
        with_past: Whether the reference is the unit's own past.
        ratios: `i_sc_ratio`, `v_oc_ratio` and `p_mp_ratio` to the neighbours' median.
        performance: The power in % of the nameplate's, where the weather is known.
    """

    current: Shortfall
    voltage: Shortfall
    fill: Shortfall
    shunt: pd.Series
    shared_shunt: pd.Series
    shape: pd.Series
    modules: pd.Series
    strings: pd.Series
    length_stated: pd.Series
    neighbours: pd.Series
    rated: pd.Series
    with_past: pd.Series
    ratios: pd.DataFrame
    performance: pd.Series


def _relative(curves: pd.DataFrame, due: pd.DataFrame, usual: pd.Series | float) -> pd.DataFrame:
    """Isc, Voc and FF over one module's.

    Less current than is `usual`, and a shunt that takes a share of it at Voc, lower Voc by
    nNsVth·ln(what is left). That is taken out, so that one fault has one cause.
    """
    current = curves["i_sc"] / due["i_sc"]
    leak = (curves["v_oc"] / (curves["resistance_shunt"] * curves["i_sc"])).clip(0, 0.9)
    left = (current / usual).clip(1e-3) * (1 - leak.where(~curves["stepped"], 0).fillna(0))
    fill, due_fill = (t["p_mp"] / (t["i_sc"] * t["v_oc"]) for t in (curves, due))
    voltage = curves["v_oc"] / (due["v_oc"] + due["nNsVth"] * np.log(left))
    return pd.DataFrame({"current": current, "voltage": voltage, "fill": fill / due_fill})


def _shunt(curves: pd.DataFrame, due: pd.DataFrame) -> pd.Series:
    """To first order a shunt takes x = Vmp²/(Rsh·Pmp). The maximum moves, leaving x/(1 + x/2)."""
    own, proper = (t["v_mp"] ** 2 / (t["resistance_shunt"] * t["p_mp"]) for t in (curves, due))
    return 100 * (own / (1 + own / 2) - proper).where(~curves["stepped"])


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


def whole_record(curves: pd.DataFrame, plates: pd.DataFrame | None) -> pd.DataFrame:
    """What takes more than a curve's neighbours to know: its `clock_lag`, and its `own_past` with
    `past_` in front. A curve whose weather is of another hour is no longer `sensed`."""
    lag, live = clock_lags(curves), curves["state"] == "live"
    curves = curves.assign(clock_lag=lag, sensed=curves["sensed"] & (lag == 0))
    alone = live & curves["sensed"] & curves["timestamp"].notna()
    alone &= distinct(curves["unit"], curves["group"], live) == 1
    if not alone.any():
        return curves
    some = curves[alone]
    due = expected(some, plates).set_axis(some.index)
    usual = typical(some["i_sc"] / due["i_sc"], some["unit"])
    return curves.join(own_past(some, _relative(some, due, usual)).add_prefix("past_"))


def compare(curves: pd.DataFrame, due: pd.DataFrame) -> Comparison:
    """For live curves from `whole_record`, with all their neighbours, and what is `expected` of them."""
    group, rated, smooth = curves["group"], due["rated"], ~curves["stepped"]
    neighbours, absolute = distinct(curves["unit"], group) - 1, rated & curves["sensed"]
    company, amps = neighbours > 0, curves["i_sc"] / due["i_sc"]
    parallel = amps / typical(amps, group).mask(absolute, 1)
    strings = parallel.round().where(
        (parallel > PARALLEL) & (curves["inverter"].notna() | rated), 1
    )
    whole = _relative(curves, due, strings * typical(amps / strings, group).mask(absolute, 1))
    modules, length_stated = _lengths(curves, due, whole["voltage"])
    each = whole.assign(current=amps / strings, voltage=whole["voltage"] / modules)
    weather = absolute & curves["temp_cell"].notna()
    unknown, found = pd.Series(np.nan, curves.index), {}
    for name, with_nameplate in {"current": absolute, "voltage": rated, "fill": weather}.items():
        has_smooth = (smooth & each[name].notna()).groupby(group).transform("any")
        usual = typical(each[name].where(smooth | ~has_smooth), group).where(company)
        by_past = whole[name] / curves.get(f"past_{name}", unknown)
        ratio = (each[name] / usual).where(company, each[name].where(with_nameplate, by_past))
        loss = 100 * (1 - ratio)
        spread = scatter(loss, group).where(company, curves.get(f"past_{name}_scatter", 0))
        regained = 100 * (curves.get(f"past_{name}_later", unknown) / whole[name] - 1) * ratio
        shared = (100 * (1 - usual)).where(with_nameplate)
        found[name] = Shortfall(loss, spread.fillna(0), shared, regained > REGAINED * loss.abs())
    current, shunt = found["current"], _shunt(curves, due)
    shared_shunt = typical(shunt, group, lower_is_worse=False).where(company)
    power = curves["p_mp"] / (due["p_mp"] * modules * strings)
    volts = curves["v_oc"] / (due["v_oc"] * modules)
    sizes = {"i_sc_ratio": each["current"], "v_oc_ratio": volts, "p_mp_ratio": power}
    return Comparison(
        current=current._replace(loss=current.loss.where(curves["clock_lag"] == 0)),
        voltage=found["voltage"],
        fill=found["fill"],
        shunt=shunt - shared_shunt.fillna(0),
        shared_shunt=shared_shunt,
        shape=100 * (1 - whole["fill"]),
        modules=modules,
        strings=strings,
        length_stated=length_stated,
        neighbours=neighbours,
        rated=rated,
        with_past=~weather & curves.get("past_fill", unknown).notna(),
        ratios=pd.DataFrame({n: (x / typical(x, group)).where(company) for n, x in sizes.items()}),
        performance=(100 * power).where(weather),
    )
