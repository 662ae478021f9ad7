"""A fleet of real outdoor curves, dealt out over three years, with faults planted exactly."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2021-01-01 12:00", tz="UTC")
DAYS = 1096
CAUSES = ("series_resistance", "shunt", "photocurrent")


def deal(pool, healthy, faulty, seed, step=0.02, drift=0.01):
    """Curves, and each module's planted fault. `faulty` modules get each cause and kind."""
    rng = np.random.default_rng(seed)
    pool = pool.sort_values("temp_cell", ignore_index=True)
    peaks = [
        (v[k], i[k])
        for v, i in zip(pool["voltage"], pool["current"], strict=True)
        for k in [np.argmax(v * i)]
    ]
    v_mp, i_mp = np.median(peaks, axis=0)
    plan = [(None, None)] * healthy + [(c, k) for c in CAUSES for k in ("step", "drift")] * faulty
    rows, truth = [], []
    for number, (cause, kind) in enumerate(plan):
        days = np.flatnonzero(rng.uniform(size=DAYS) < 0.97)
        warmth = 0.5 - 0.3 * np.cos(2 * np.pi * days / 365.25) + rng.uniform(-0.2, 0.2, len(days))
        dealt = pool.iloc[(warmth * len(pool)).astype(int)]
        onset = rng.integers(150, DAYS - 150)
        losses = {"step": step * (days >= onset), "drift": drift * days / 365.25, None: 0 * days}[
            kind
        ]
        for day, loss, curve in zip(days, losses, dealt.itertuples(), strict=True):
            v, i = curve.voltage, curve.current
            if cause == "series_resistance":
                v = v - i * loss * v_mp / i_mp
            elif cause == "shunt":
                i = i - v * loss * i_mp / v_mp
            else:
                i = i * (1 - loss)
            if rng.uniform() < 0.03:
                i = np.where(v > rng.uniform(0.3, 0.6) * v.max(), i * rng.uniform(0.4, 0.9), i)
            rows.append((f"m{number:03}", day, curve.irradiance, curve.temp_cell, v, i))
        truth.append((f"m{number:03}", cause, kind, START + pd.Timedelta(days=onset)))
    curves = pd.DataFrame(
        rows, columns=["module_id", "timestamp", "irradiance", "temp_cell", "voltage", "current"]
    )
    curves["timestamp"] = START + pd.to_timedelta(curves["timestamp"], "D")
    curves["irradiance"] *= rng.normal(1, 0.01, len(curves))
    curves["temp_cell"] += rng.normal(0, 1, len(curves))
    return curves, pd.DataFrame(truth, columns=["module_id", "cause", "kind", "onset"]).set_index(
        "module_id"
    )
