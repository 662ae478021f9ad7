"""The `checks` table of some whole sites."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...circuits.models import SINGLE_DIODE
from .. import sites
from ..faults.shortfalls import Comparison, compare, whole_record
from ..faults.verdicts import judge
from ..peers.expectation import expected
from ..ranks import by_group
from ..validity import states
from ..validity.neighbours import codes
from ..validity.screened import column
from .check_messages import explained

_RATIOS = ("i_sc_ratio", "v_oc_ratio", "p_mp_ratio")
_NUMBERS = (
    *("stc_i_sc", "stc_v_oc", "stc_p_mp", "performance_factor", *_RATIOS),
    *("loss", "mismatch_loss", "modules"),
)
_EXPECTED = tuple(f"expected_{name}" for name in SINGLE_DIODE.names)
_KEYS = ("curve_id", "curve_key", "row")
_TEXT = pa.large_string()


def _references(
    neighbours: int, with_plate: bool, with_past: bool, rated: bool, rough: bool
) -> str:
    """What a live curve was compared with."""
    count = f"{neighbours} neighbour{'s' * (neighbours != 1)}"
    lacking = "no weather to use the nameplate with" if rated else "no nameplate"
    if neighbours and with_plate:
        text = f"Compared with the nameplate and {count}."
    elif neighbours or with_past:
        text = f"Compared with {count if neighbours else 'its own past'}; there is {lacking}."
    elif with_plate:
        text = "Compared with the nameplate; it has no neighbours."
    else:
        text = f"Judged by its shape alone: it has no neighbours, and there is {lacking}."
    return (
        text + rough * " The mismatch is from its measured key points, not from a fit of its steps."
    )


def _with_references(
    words: pa.Table, which: np.ndarray, found: Comparison, curves: pd.DataFrame
) -> tuple[pa.Table, np.ndarray]:
    """Words with `_references` added, and `which` are each curve's. Like ones are written once."""
    rough = curves["stepped"] & curves["mismatch_loss"].isna()
    facts = (found.neighbours, found.performance.notna(), found.with_past, found.rated, rough)
    kind = codes(*facts, pd.Series(which))
    first = ~kind.duplicated()
    words = words.take(which[first])
    endings = pa.array(map(_references, *(fact[first].tolist() for fact in facts)), _TEXT)
    message = pc.binary_join_element_wise(words["message"], endings, pa.scalar(" ", _TEXT))
    return words.set_column(2, "message", message), kind.to_numpy()


def _figures(found: Comparison, curves: pd.DataFrame, due: pd.DataFrame) -> pd.DataFrame:
    weather = curves["sensed"] & curves["temp_cell"].notna()
    modules, strings = found.modules.where(found.rated), found.strings.where(found.rated)
    sizes = {"photocurrent": strings, "saturation_current": strings, "nNsVth": modules}
    return found.ratios.assign(
        performance_factor=found.performance,
        neighbours=found.neighbours,
        **{
            f"stc_{name}": (curves[name] * due[f"stc_{name}"] / due[name]).where(weather)
            for name in ("i_sc", "v_oc", "p_mp")
        },
        modules=modules,
        **{
            f"expected_{name}": (due[name] * sizes.get(name, modules / strings)).where(weather)
            for name in SINGLE_DIODE.names
        },
    )


def _words(verdict: list[str], causes: list[list[str]], message: list[str]) -> pa.Table:
    return pa.table(
        {
            "verdict": pa.array(verdict, _TEXT),
            "causes": pa.array(causes, pa.list_(pa.string())),
            "message": pa.array(message, _TEXT),
        }
    )


def _judged(curves: pd.DataFrame, due: pd.DataFrame) -> tuple[pd.DataFrame, pa.Table, np.ndarray]:
    """For live curves: the numbers, some `_words`, and which of those are each curve's."""
    found = compare(curves, due)
    judged = judge(found, curves)
    verdict = judged.verdict
    some = np.isin(verdict, ("fail", "doubt"))
    causes, messages = explained(judged, found, curves["clock_lag"], some)
    words = _words(
        ["pass", "unknown", *verdict[some].tolist()],
        [[], [], *causes],
        ["It is sound.", "Its shape is sound, but its size cannot be judged.", *messages],
    )
    which = np.where(some, 1 + np.cumsum(some), verdict != "pass")
    numbers = _figures(found, curves, due).assign(
        loss=judged.costs.sum(axis=1), mismatch_loss=judged.mismatch
    )
    return numbers, *_with_references(words, which, found, curves)


def _of_groups(keys: pa.Table, curves: pd.DataFrame, plates: pd.DataFrame | None) -> pa.Table:
    """The checks of some whole groups of neighbours. `keys` has their `_KEYS`."""
    due, state = expected(curves, plates), curves["state"]
    live, gone, said = (state == "live").to_numpy(), state == "dead", states.STATES.values()
    words = _words(
        [one.verdict for one in said],
        [[one.cause] if one.cause else [] for one in said],
        [one.sentence for one in said],
    )
    numbers, which = pd.DataFrame(), state.cat.codes.to_numpy(int, copy=True)
    if live.any():
        numbers, judged, theirs = _judged(curves[live], due[live])
        words, which[live] = pa.concat_tables([words, judged]), len(said) + theirs
    words = words.combine_chunks().take(which)
    numbers = numbers.reindex(index=curves.index, columns=[*_NUMBERS, *_EXPECTED, "neighbours"])
    numbers.loc[gone, ["i_sc_ratio", "p_mp_ratio", "stc_i_sc", "stc_p_mp"]] = 0.0
    numbers.loc[gone & due["rated"], "performance_factor"] = 0.0
    numbers.loc[gone, "loss"] = 100.0
    row = pd.Series(keys["row"].to_numpy())
    return pa.table(
        {
            "curve_id": column(keys, "curve_id", pa.string()).cast(_TEXT),
            "module_id": pa.array(curves["module_id"], _TEXT),
            "timestamp": pa.array(curves["timestamp"]),
            **{name: pa.array(curves[name], _TEXT) for name in ("site", "inverter")},
            **{name: words[name] for name in words.column_names},
            **{name: pa.array(numbers[name], pa.float64()) for name in _NUMBERS},
            "neighbours": numbers["neighbours"].fillna(0).to_numpy("int64"),
            # The place of a group's first fit is its number in the whole fleet.
            "group": row.groupby(curves["group"]).transform("min").to_numpy(),
            **{name: pa.array(numbers[name], pa.float64()) for name in _EXPECTED},
            **{name: keys[name] for name in ("curve_key", "row") if name in keys.column_names},
        }
    )


def checks_table(fits: pa.Table, curves: pd.DataFrame, plates: pd.DataFrame | None) -> pa.Table:
    """A row for each of a bundle's fits, in any order but with its `row`.

    `curves` are those fits, screened. Beyond `whole_record`, a verdict rests only on a curve's
    neighbours, so a large site is judged in parts, which takes far less memory.
    """
    curves = whole_record(curves, plates)
    keys = fits.select([name for name in _KEYS if name in fits.column_names])
    order = by_group(curves["group"].to_numpy())
    group = curves["group"].to_numpy()[order]
    starts = np.unique(np.searchsorted(group, group[:: sites.BUNDLE]))
    parts = []
    for rows in np.split(order, starts[1:]):
        some = curves.take(rows).reset_index(drop=True)
        some["group"] -= some["group"].min()
        parts.append(_of_groups(keys.take(rows), some, plates))
    return pa.concat_tables(parts)
