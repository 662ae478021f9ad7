"""The table that `calibrate` returns: a row for each module, with its status and message."""

import numpy as np
import pandas as pd

from ..circuits.models import BOLTZMANN
from ..circuits.weather import KELVIN_REF, Law
from .cell_count import count_note
from .first_estimates import LEAST_IRRADIANCE_RATIO, LEAST_KELVIN_SPAN


def _message(
    law: Law, found: pd.Series, undetermined: list[str], converged: bool, what: str
) -> str:
    if np.isnan(found["i_sc"]):
        return (
            "no curve is usable: each is rejected, stepped, dark, or without sound weather "
            "or points near its knee"
        )
    light, heat = f"{LEAST_IRRADIANCE_RATIO - 1:.0%}", f"{LEAST_KELVIN_SPAN} °C"
    miscount = count_note(found["v_oc"], found["cells"])
    notes = {
        f"the {what} span too little irradiance (under {light})": found["one_irradiance"],
        f"the {what} span too little temperature (under {heat})": found["one_temperature"],
        "irradiance and temperature move in step, so their effects are confused": found["in_step"],
        f"the {what} do not determine {', '.join(undetermined)}": undetermined,
        "cells_in_series is a guess, which scales gamma_ref and EgRef but no prediction": (
            "cells_in_series" in law.names and np.isnan(found["cells"])
        ),
        miscount: miscount,
        "the search stopped before it converged": not converged,
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def models_table(
    law: Law,
    result: pd.DataFrame,
    out: dict[str, np.ndarray],
    found: pd.DataFrame,
    held: pd.DataFrame,
    total: pd.Series,
    what: str,
) -> pd.DataFrame:
    """`result` with the fits in `out`. Each module had `total` of `what`: curves, or rows."""
    unsure = held.to_numpy(bool) | (out["loose"] == 1)
    undetermined = [
        [name for name, flag in zip(law.names, row, strict=True) if flag] for row in unsure
    ]
    stderr = np.where(held, np.inf, out["stderr"])
    rows = zip(found.to_dict("records"), undetermined, out["converged"], strict=True)
    result = result.assign(
        model=law.name,
        status=np.select(
            [out["n_curves"] == 0, out["converged"]], ["rejected", "ok"], "not_converged"
        ),
        message=[_message(law, *row, what) for row in rows],
        **{"cells_in_series": found["cells"], **dict(zip(law.names, out["values"].T, strict=True))},
    )
    if "a_ref" in law.names:
        result["ideality"] = result["a_ref"] / (result["cells_in_series"] * BOLTZMANN * KELVIN_REF)
    return result.assign(
        **{
            f"{name}_stderr": stderr[:, k]
            for k, name in enumerate(law.names)
            if name != "cells_in_series"
        },
        maep=out["maep"],
        n_curves=out["n_curves"],
        n_excluded=total - out["n_curves"],
        undetermined=undetermined,
    )
