"""A datasheet's temperature coefficients in A/K and V/K, from whichever unit they came in."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class _Coefficient(NamedTuple):
    """Ranges are in 1/K, as a share of the key point that the coefficient belongs to.

    Attributes:
        usual: Holds for 99% of the modules in the CEC library that have the usual sign.
        possible: Leaves room for other materials. What is beyond it is a slip of the unit.
        largest: In A/K or V/K, for any module. It serves where the key point is not given.
    """

    point: str
    base: str
    usual: tuple[float, float]
    possible: tuple[float, float]
    largest: float

    @property
    def units(self) -> tuple[str, ...]:
        return f"{self.base}/K", "%/K", f"m{self.base}/K", "1/K"


_COEFFICIENTS = {
    "alpha_sc": _Coefficient("i_sc", "A", (1e-4, 1.5e-3), (-1.5e-3, 2.5e-3), 0.025),
    "beta_voc": _Coefficient("v_oc", "V", (-5e-3, -2e-3), (-9e-3, -5e-4), 10.0),
}
_TWO_WAYS = 55, 130
"""The Voc for which a beta_voc in V/K has about the figures of one in %/K."""
_DOUBT = (
    "beta_voc is taken to be in {}, but could be in {}; "
    "state its unit in the heading, as in 'beta_voc (%/K)'"
)


class Settled(NamedTuple):
    """A table with its coefficients in A/K and V/K, and null where a row has a fault.

    Attributes:
        remarks: For each row, the units that were inferred, or "".
        faults: For each row, why a coefficient cannot be used, or "".
    """

    table: pd.DataFrame
    remarks: np.ndarray
    faults: np.ndarray


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two messages for each row as one."""
    both = (first != "") & (second != "")
    return first.astype(object) + np.where(both, "; ", "").astype(object) + second.astype(object)


def _within(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (limits[0] <= values) & (values <= limits[1])


def settle_coefficients(table: pd.DataFrame, points: pd.DataFrame | None = None) -> Settled:
    """Convert stated units, and infer the others from what is physically possible.

    Of A/K or V/K, %/K, mA/K or mV/K, and 1/K, the first that makes both coefficients usual is
    taken. Failing that each takes its own first, or else stays as it is if that is possible.

    Args:
        table: From `read_table`, whose columns NAME_unit are used up.
        points: Each row's `i_sc` and `v_oc`, if they are not the table's own.
    """
    sizes = (table if points is None else points).reindex(columns=["i_sc", "v_oc"]).astype(float)
    sizes = sizes.where(sizes > 0)
    readings, usual, stated = {}, {}, {}
    for name, c in _COEFFICIENTS.items():
        if name in table:
            value, size = table[name].to_numpy(float), sizes[c.point].to_numpy()
            stated[name] = table[f"{name}_unit"].fillna("").to_numpy(str)
            readings[name] = np.stack([value, value * size / 100, value / 1e3, value * size])
            usual[name] = _within(readings[name] / size, c.usual) & (stated[name] == "")
    shared = np.all(list(usual.values()), axis=0)
    table = table.drop(columns=[f"{name}_unit" for name in readings])
    remarks = faults = np.full(len(table), "", object)
    for name, options in readings.items():
        c = _COEFFICIENTS[name]
        size, fits = sizes[c.point].to_numpy(), usual[name]
        if name == "alpha_sc":  # Some modules' current hardly changes, so small is no sign.
            fits[0] |= np.abs(options[0] / size) < c.usual[0]
        inferred = np.where(shared.any(axis=0), shared.argmax(axis=0), fits.argmax(axis=0))
        relative = stated[name] == "1/K"
        value = np.where(relative, options[-1], np.choose(inferred, options))
        said = np.array(["", *(f"{name} is taken to be in {unit}" for unit in c.units[1:])])
        unsized = np.isnan(size) & (relative | ((stated[name] == "") & (abs(value) > c.largest)))
        impossible = ~_within(value / size, c.possible) & ~np.isnan(value / size) & (value != 0)
        units = f"{c.units[0]}, {c.units[2]} or %/K"
        fault = np.select(
            [unsized & ~np.isnan(options[0]), impossible],
            [
                f"{name} needs {c.point} beside it, unless its heading says {c.units[0]}",
                f"{name} is not between {c.possible[0]:.2%} and {c.possible[1]:.2%} of {c.point} "
                f"per kelvin; check its sign, and state its unit as {units}",
            ],
            "",
        )
        table[name] = np.where(fault == "", value, np.nan)
        remark = said[inferred]
        if name == "beta_voc" and "I_L_ref" not in table:  # Programs write models, in V/K.
            both = _within(options[:2] / size, c.possible).all(axis=0) & (stated[name] == "")
            both &= _within(size, _TWO_WAYS) | fits[:2].all(axis=0)
            doubts = np.where(inferred, _DOUBT.format("%/K", "V/K"), _DOUBT.format("V/K", "%/K"))
            remark = np.where(both, doubts, remark)
        remarks, faults = joined(remarks, remark), joined(faults, fault)
    return Settled(table, remarks, faults)
