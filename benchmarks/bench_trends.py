"""`jaxpv.trends` on field-like records, beside RdTools, and beside the last release for speed."""

import contextlib
import shutil
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import rdtools
import rdtools.soiling
from common import DATA, JAXPV, environment, measured, python_of, show, timed, versions
from playwright.sync_api import sync_playwright

import jaxpv

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.monitoring import field
from tests.monitoring.dealt import deal
from tests.monitoring.planted import planted_fits
from tests.monitoring.stores import stored

FORMAT_1 = {"jaxpv": '{"format_version": 1, "jaxpv_version": "0.1.0", "settings": {}}'}
"""The stamp of a store that every version opens."""


def daily_ratios(fits):
    """Each module's trusted curves over PVWatts with a fitted temperature coefficient, by day."""
    fits = fits[fits["quality_flags"].map(lambda flags: set(flags) <= {"at_bound", "incomplete"})]
    for name, own in fits.set_index("timestamp").groupby("module_id"):
        ratio, rise = own["p_mp"] / own["irradiance"], own["temp_cell"] - 25
        # From day to day, so that dirt in the warm season is not taken for the effect of heat.
        changes = np.log(ratio).diff(), rise.diff()
        usual = changes[0].abs() < 0.1
        ratio /= np.exp(np.polyfit(changes[1][usual], changes[0][usual], 1)[0] * rise)
        daily = (
            pd.concat([ratio / ratio.quantile(0.9), own["irradiance"]], axis=1).resample("D").mean()
        )
        daily.index = daily.index.as_unit("ns")
        yield name, daily.iloc[:, 0].asfreq("D"), daily["irradiance"].interpolate().asfreq("D")


def rdtools_rates(fits, soiling=False):
    """Year on year; with `soiling`, after dividing by the ratio that its SRR method finds."""
    rows = {}
    for name, daily, light in daily_ratios(fits):
        if soiling:
            with contextlib.suppress(rdtools.soiling.NoValidIntervalError):
                found = rdtools.soiling.soiling_srr(daily, light, reps=10)[2]
                daily = daily / found["soiling_ratio_perfect_clean"]
        rate, (low, high), _ = rdtools.degradation_year_on_year(daily, confidence_level=95)
        rows[name] = {"rate": rate, "rate_low": low, "rate_high": high}
    return pd.DataFrame(rows).T


def soiled():
    rows = []
    for kind in field.KINDS:
        made = field.sound_sites(kind, seed=100, sites=10, ageing="mixed")
        true = made.truth()["rate"].rename(lambda unit: unit.split("/")[-1])
        for name, r in (
            ("jaxpv", jaxpv.trends(made.table).modules.set_index("module_id")),
            ("RdTools", rdtools_rates(made.table)),
            ("RdTools after SRR", rdtools_rates(made.table, soiling=True)),
        ):
            covered = true.between(r["rate_low"], r["rate_high"])
            rows.append(
                {
                    "sites": kind,
                    "rates by": name,
                    "mean error, %/yr": (r["rate"] - true).abs().mean(),
                    "half-width": (r["rate_high"] - r["rate_low"]).mean() / 2,
                    "covered, %": 100 * covered.mean(),
                }
            )
    show("Ten sites of four sound modules for 3.5 years", rows)


def in_the_field():
    nights = (200, 330, 470, 620, 800, 1000, 1278)
    for name, make, cuts in (
        (
            "sound",
            lambda k: field.sound_sites(field.KINDS, k, 16, scattered=k % 2, ageing="mixed"),
            nights,
        ),
        ("ageing", lambda k: field.sound_sites(field.KINDS, k, 12, ageing="series"), [1278]),
        ("plant", lambda k: field.plant(k, modules=(1, 18)[k % 2]), (400, 730)),
        ("visits", lambda k: field.visits(k, 6, shaded=0.03), [np.inf]),
        ("scans", lambda k: field.scans(k, 150), [np.inf]),
    ):
        records = [
            made.until(min(n, made.night)) for made in map(make, range(100, 106)) for n in cuts
        ]
        got = getattr(field.score, name)([(one, jaxpv.trends(one.table)) for one in records])
        del got["wrong"]
        show(f"{name}, six seeds", [{"figure": key, "value": value} for key, value in got.items()])


def real_curves():
    curves, truth = deal(jaxpv.read_curves(DATA / "sandia" / "curves.parquet"), 60, 10, seed=0)
    fits = jaxpv.fit(curves)
    found = jaxpv.trends(fits)
    healthy, rows = truth.index[truth["kind"].isna()], []
    ours = found.modules.set_index("module_id").loc[healthy]
    for name, r in (
        ("jaxpv", ours),
        ("RdTools", rdtools_rates(fits[fits["module_id"].isin(healthy)])),
    ):
        covered = 100 * (r["rate_low"] * r["rate_high"] < 0).mean()
        errors = {
            "RMS error, %/yr": np.sqrt((r["rate"] ** 2).mean()),
            "worst": r["rate"].abs().max(),
        }
        rows.append(
            {
                "rates by": name,
                **errors,
                "covered, %": covered,
                "width": (r["rate_high"] - r["rate_low"]).mean(),
            }
        )
    show("60 healthy modules of Sandia curves", rows)
    both = truth.join(
        found.alerts.set_index("module_id").rename(
            columns={"kind": "kind_found", "cause": "cause_found"}
        )
    )
    both["days off"] = (
        (both["timestamp"] - both["onset"]).dt.days.abs().where(both["kind"] == "step")
    )
    both["right"] = (both["kind"] == both["kind_found"]) & (both["cause"] == both["cause_found"])
    table = both.groupby(["kind", "cause"]).agg({"right": "sum", "days off": "max"}).reset_index()
    show(f"Of ten faults each; {both['alert_id'][healthy].count()} healthy modules alerted", table)


def at_scale():
    fits, rows = planted_fits(1000, np.arange(1000)), []
    with tempfile.TemporaryDirectory() as scratch:
        for version, root in versions(Path(scratch)).items():
            for size in (1000, 20):
                store, sited = (
                    f"{scratch}/{len(rows)}",
                    fits.assign(site=(fits["module"] // size).astype(str)),
                )
                for k, part in enumerate(np.array_split(np.arange(len(fits)), 20)):
                    table = pa.Table.from_pandas(sited.iloc[part]).replace_schema_metadata(FORMAT_1)
                    (folder := Path(store, "fits")).mkdir(parents=True, exist_ok=True)
                    pq.write_table(table, folder / f"{k}.parquet")
                options = {"env": environment(root, f"{scratch}/cache-{version}"), "cwd": scratch}
                seconds, memory = measured(
                    python_of(version), *JAXPV[1:], "trends", store, **options
                )
                rows.append({"version": version, "units a site": size, "s": seconds, "MiB": memory})
    show("jaxpv trends on 1,000 modules with 1,000 fits each", rows)


def report():
    def change(t):
        t["resistance_series"] += 0.3 * (t["module"] % 3 == 0) * (t["day"] > 500)

    fits, rows = planted_fits(10_000, np.arange(0, 1095, 30), change=change), []
    for sites in (1, 1000):
        with tempfile.TemporaryDirectory() as store, sync_playwright() as playwright:
            stored(fits.assign(site=(fits["module"] // (10_000 // sites)).astype(str)), store)
            found, analysis = timed(partial(jaxpv.trends, store))
            page, build = timed(partial(jaxpv.report, store))
            tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            opening = timed(partial(tab.goto, Path(page).as_uri()))[1]
            times = {"trends, s": analysis, "report, s": build, "opening, s": opening}
            size = Path(page).stat().st_size / 1e6
            rows.append({"sites": sites, "alerts": len(found.alerts), **times, "MB": size})
    show("10,000 units with 37 fits each, a third of them faulty", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (at_scale, report, soiled, in_the_field, *[real_curves] * DATA.is_dir()):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
