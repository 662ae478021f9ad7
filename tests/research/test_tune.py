"""Tuning an optimiser's settings."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import asdict
from math import inf, log10

import pandas as pd
import pytest

import jaxpv
from jaxpv.cli.fitting import fit
from jaxpv.cli.research import fit_command
from jaxpv.fitting.settings import FitSettings
from jaxpv.readers.options import ReadOptions
from tests.support import make_curves

BRIEFLY = ("--runs", 1, "--particles", 2, "--iterations", 1)


@pytest.mark.exhaustive
def test_tuning_beats_the_defaults_on_fresh_seeds(cli):
    make_curves(points=30, noise=0.002).to_parquet("curve.parquet")
    arguments = ("tune", "curve.parquet", "--population", 50, "--generations", 100, "--json")
    found = json.loads(cli(*arguments).stdout)
    assert found["gained"] and found["tuned"]["score"] < found["default"]["score"]
    assert jaxpv.fit(make_curves(points=30), **found["settings"])["rmse"][0] < 1e-9


def test_every_setting_survives_the_command_line():
    settings = FitSettings(
        *("bishop", "ga", "residual", -3, 20, 70, {"mutation": 0.1 + 0.2}, False, True),
        bounds={"resistance_shunt": (1 / 3, inf), "breakdown_voltage": (-inf, -1e-7)},
        fix={"resistance_series": 0.0},
        cells_in_series=1,
        temp_cell=0.0,
        irradiance=800.5,
        device="cpu",
        precision="float64",
        as_published=True,
    )
    reading = ReadOptions(
        *({"voltage": "U = $V 'a'"}, {"current": "mA"}, "%d/%m/%Y %H:%M", "-01:00", ",", ";"),
        *("cp1251", "Sheet 1", 2.5, "w *.csv", 0.0, "m.csv"),
    )
    given = asdict(settings) | asdict(reading)
    words = shlex.split(fit_command(("my curves/*.csv", "-a.csv"), given))
    parsed = fit.make_context("fit", words[2:]).params
    assert {name: parsed[name] for name in given} == given
    assert parsed["inputs"] == ("my curves/*.csv", "./-a.csv")


def test_defaults_are_left_out_of_the_command():
    given = asdict(FitSettings(method="de")) | asdict(ReadOptions())
    assert fit_command(("a.csv",), given) == "jaxpv fit a.csv --method de"


def test_tune_says_when_it_gained_nothing(cli):
    make_curves(points=30, noise=0.002).to_parquet("curve.parquet")
    # With every setting held, each trial is the default.
    held = [f"--option={name}=0.5" for name in ("mutation", "crossover")]
    text = cli(
        "tune", "curve.parquet", *BRIEFLY, *held, "--population=50", "--generations=1"
    ).stdout
    assert "Tuning gained nothing" in text and "tuned" not in text
    assert "--population 50 --generations 1 --option mutation=0.5" in text


@pytest.mark.parametrize(("fresh", "gained"), [(500, True), (990, False), (2000, False)])
def test_a_gain_counts_only_if_it_holds_on_fresh_seeds(monkeypatch, fresh, gained):
    def planted(fitter, curves, runs):
        tried = 100 if fitter.settings.seed == 7 else fresh
        evaluations = tried if fitter.settings.options else 1000
        return pd.DataFrame({"curve": [0], "objective_value": 0.0, "evaluations": evaluations})

    monkeypatch.setattr("jaxpv.research.tune.repeated", planted)
    found = jaxpv.tune(make_curves(points=30), runs=3, particles=2, iterations=1, seed=7)
    assert found["gained"] == bool(found["settings"]["options"]) == gained
    assert found["tuned"]["evaluations"] == (fresh if gained else 1000)
    assert found["repeat"].items() >= (found["settings"] | {"seed": 10, "polish": False}).items()


@pytest.mark.exhaustive
@pytest.mark.skipif(os.name != "posix", reason="the command is quoted for a POSIX shell")
@pytest.mark.parametrize("more", [(), ("--as-published",)])
def test_the_recommended_command_repeats_the_tuned_run(cli, more):
    curve = make_curves(points=30, noise=0.002).iloc[0]
    points = pd.DataFrame({"a $b": curve["voltage"], "c's": 1e3 * curve["current"]})
    points.to_csv("my curve.csv", sep=";", index=False)
    given = ["my curve.csv", "--column=voltage=a $b", "--column=current=c's", "--unit=current=mA"]
    given += ["--model=single_diode_4", "--objective=residual", "--bound=nNsVth=0.5:"]
    given += ["--fix=resistance_series=0.2", "--seed=7"]
    search = ["--method=ga", "--population=14", "--generations=40", *more]
    found = json.loads(cli("tune", *given, *search, *BRIEFLY, "--json").stdout)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    command = f"{found['command']} --out again"
    subprocess.run(command, shell=True, check=True, env=os.environ | {"PATH": path})
    cli("fit", *given, "--out", "best")
    again, best = (pd.read_parquet(f"{store}/fits").iloc[0] for store in ("again", "best"))
    miss = (again["objective_value"] / best["objective_value"] - 1) / 0.001
    assert miss > 1 and again["evaluations"] == found["tuned"]["evaluations"]
    score = log10(miss) + log10(again["evaluations"]) / 5
    assert score == pytest.approx(found["tuned"]["score"], rel=1e-9)
