"""Findings against the truth.

A scorer takes pairs of a record, perhaps cut at some night, and its findings, and pools them. It
gives a dict of figures, with shares from 0 to 1 and NaN where there was nothing to judge. Under
`wrong` is a line for each miss.
"""

from collections import Counter, defaultdict

import numpy as np

from tests.monitoring.field.daily import NOTICE
from tests.monitoring.field.record import unit_keys

RATED_FROM, LONG = 2.05, 3.4  # years of curves: a rate is owed; its accuracy is judged
NUMBERS = ["loss", "loss_low", "loss_high", "soiling_loss", "rate", "rate_low", "rate_high"]
NOT_THE_UNITS = ("soiling", "sensor")  # causes that do not tell a crew that a unit has a fault
FAULTLESS = ("steady", "often_shaded", "unused")


class _Tally:
    def __init__(self, *names):
        self.values, self.wrong = defaultdict(list, {name: [] for name in names}), []

    def add(self, name, value):
        self.values[name].append(value)

    def judge(self, name, value, where, why, right=True):
        self.add(name, value)
        if value != right:
            self.wrong.append(f"{where}: {name}: {why}")

    def figures(self):
        means = {name: float(np.mean(v)) if v else np.nan for name, v in self.values.items()}
        return means | {"wrong": self.wrong}


def _alerts(findings):
    """The alerts other than for soiling, with each one's `unit`."""
    alerts = findings.alerts[findings.alerts["cause"] != "soiling"]
    return alerts.assign(unit=unit_keys(alerts))


def _units(made, findings):
    """Each unit's truth, with what was found as `got_loss` and so on, and where it is."""
    found = findings.modules.set_index(unit_keys(findings.modules))[NUMBERS].astype(float)
    units = made.truth().join(found.add_prefix("got_"))
    where = f"night {made.night:.0f} " + units.index + " (" + units["group"] + ")"
    return units.assign(where=where).itertuples()


def _listed(alerts):
    said = (f"{a.state} {a.kind} {a.cause} {a.unit} {a.timestamp}" for a in alerts.itertuples())
    return "; ".join(said) or "no alert"


def _within(tally, unit, name, points):
    got, true = getattr(unit, f"got_{name}"), getattr(unit, name)
    close = bool(abs(got - true) <= points)
    tally.judge(f"{name}_within_{points}", close, unit.where, f"{got:.2f} for {true:.2f}")
    return close


def _covered(tally, unit, name):
    low, high = getattr(unit, f"got_{name}_low"), getattr(unit, f"got_{name}_high")
    true = getattr(unit, name)
    why = f"{low:.2f} to {high:.2f} for {true:.2f}"
    tally.judge(f"{name}_covered", low <= true <= high, unit.where, why)


def sound(runs):
    """Sound sites. `soiling_loss` is not judged for a module whose last curve is under snow.

    At 3.5 years `rate_error` is the mean of the error's size, and `rate_bias` its signed mean.
    """
    tally = _Tally("false_site_nights", "rate_covered", "rate_error", "rate_bias", "half_width")
    for made, findings in runs:
        alerts = _alerts(findings).query("state == 'open'")
        for site in made.life["site"].unique():
            here, where = alerts[alerts["site"] == site], f"night {made.night:.0f} {site}"
            tally.judge("false_site_nights", len(here) > 0, where, _listed(here), right=False)
        for unit in _units(made, findings):
            _within(tally, unit, "loss", 3)
            _covered(tally, unit, "loss")
            if not unit.snow:
                _within(tally, unit, "soiling_loss", 3)
            if unit.years >= RATED_FROM or np.isfinite(unit.got_rate):
                _covered(tally, unit, "rate")
            if unit.years >= LONG:
                tally.add("rate_error", abs(unit.got_rate - unit.rate))
                tally.add("rate_bias", unit.got_rate - unit.rate)
                tally.add("half_width", (unit.got_rate_high - unit.got_rate_low) / 2)
    return tally.figures()


def ageing(runs):
    """Sites that age by series resistance. An alert is owed once a unit has lost 2%."""
    tally = _Tally("alerted", "other_cause", "rate_within_0.3")
    for made, findings in runs:
        alerts = _alerts(findings).query("state == 'open'")
        for unit in _units(made, findings):
            own = alerts[alerts["unit"] == unit.Index]
            shared = alerts[(alerts["site"] == unit.site) & alerts["module_id"].isna()]
            if unit.loss >= 2:
                found = "series_resistance" in set(own["cause"])
                tally.judge("alerted", found, unit.where, _listed(own))
            other = sorted({*own["cause"], *shared["cause"]} - {"series_resistance"})
            tally.judge("other_cause", bool(other), unit.where, other, right=False)
            _within(tally, unit, "loss", 2)
            if unit.years >= RATED_FROM or np.isfinite(unit.got_rate):
                _within(tally, unit, "rate", 0.3)
    return tally.figures()


def _match(alerts, faults, night):
    """Whether the alerts' causes are the faults', and whether their states are too.

    A fault that is not yet due may have an alert or none. One just mended may be open or closed.
    """
    owed, allowed = Counter(faults.loc[faults["due"] <= night, "cause"]), Counter(faults["cause"])
    cause = owed <= Counter(alerts["cause"]) <= allowed
    state = True
    for fault in faults.itertuples():
        states = set(alerts.loc[alerts["cause"] == fault.cause, "state"])
        if night < fault.end:
            state &= "closed" not in states
        elif night >= fault.end + NOTICE:
            state &= "open" not in states
    return cause, state


def plant(runs):
    """A plant. A unit is `right` in cause, state and loss; a sound one with any alert is wrong."""
    tally = _Tally("right", "faulty_right", "sound_right", "site_right")
    for made, findings in runs:
        alerts, faults = _alerts(findings), made.faults
        for unit in _units(made, findings):
            own, true = alerts[alerts["unit"] == unit.Index], faults[faults["unit"] == unit.Index]
            cause, state = _match(own, true, made.night)
            days = [f"{f.cause} from day {f.onset:.0f} to {f.end:.0f}" for f in true.itertuples()]
            why = f"{_listed(own)}, for {days or 'no fault'}"
            tally.judge("cause", cause, unit.where, why)
            tally.judge("state", state, unit.where, why)
            right = _within(tally, unit, "loss", 2) and cause and state
            _covered(tally, unit, "loss")
            tally.add("right", right)
            tally.add("faulty_right" if len(true) else "sound_right", right)
            if len(true):
                tally.add(f"right[{unit.group}]", right)
        shared, true = alerts[alerts["module_id"].isna()], faults[faults["module_id"].isna()]
        right = all(_match(shared, true, made.night))
        tally.judge("site_right", right, f"night {made.night:.0f}", _listed(shared))
    return tally.figures()


def _strings(runs):
    """Shares of faults `found`, also by name, and of the other units with `false` open alerts."""
    tally = _Tally("found", "false", "cause")
    for made, findings in runs:
        alerts = _alerts(findings).query("state == 'open'")
        causes = alerts.groupby("unit")["cause"].agg(set).to_dict()
        faults = {fault.unit: fault for fault in made.faults.itertuples()}
        for unit in _units(made, findings):
            said, fault = causes.get(unit.Index, set()), faults.get(unit.Index)
            if fault is None:
                tally.judge("false", bool(said), unit.where, sorted(said), right=False)
                if unit.group in FAULTLESS:
                    tally.add(f"false[{unit.group}]", bool(said))
            elif fault.due <= made.night:
                found = bool(said.difference(NOT_THE_UNITS))
                tally.judge("found", found, unit.where, sorted(said) or "no alert")
                tally.add(f"found[{fault.name}]", found)
                if found:
                    tally.judge("cause", said == {fault.cause}, unit.where, sorted(said))
    return tally.figures()


def visits(runs):
    """Visits: `found`, also by when the fault began; `false`; and `cause` among those found."""
    return _strings(runs)


def scans(runs):
    """Scans: `found[dead]`, `found[module]`, `found[current]`, `false` and `false[unused]`."""
    return _strings(runs)
