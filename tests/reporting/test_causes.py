"""The registry of causes is all that the later stages and the reports need to know of one."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxpv
from jaxpv.monitoring import stages
from jaxpv.monitoring.alerts import table
from jaxpv.monitoring.faults import spells
from jaxpv.monitoring.faults.causes import CAUSES, Cause
from jaxpv.simulation.faults import OF_UNITS
from tests.monitoring.planted import planted_fits
from tests.reporting.stores import stored


def test_a_cause_that_is_added_as_the_architecture_page_says_reaches_a_crew(tmp_path, monkeypatch):
    monkeypatch.setitem(CAUSES, "ivy", Cause("ivy", "Cut it back.", "Bring shears", is_loss=False))
    monkeypatch.setitem(table._SPELLS, "ivy", "step")
    spell = {"unit": 0, "first": 10, "end": -1, "cause": "ivy", "loss": 0.1, "share": 0.1}
    monkeypatch.setattr(stages, "_runs", lambda *_: pd.DataFrame([spell])[spells.COLUMNS])
    page = Path(jaxpv.report(stored(planted_fits(4, np.arange(0, 60, 3)), tmp_path))).read_text()
    assert "Bring shears" in page and "through ivy. Cut it back." in page


def test_the_simulator_plants_only_causes_that_monitoring_knows():
    assert {cause for _, cause in OF_UNITS.values()} <= set(CAUSES)
