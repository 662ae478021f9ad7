"""Files in the layouts of known instruments, with a planted curve."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.errors import InputError

V = np.linspace(0, 0.7, 36)
AMPS = 0.04 * (1 - np.expm1(V / 0.04) / np.expm1(0.7 / 0.04))
WHEN = pd.Timestamp("2024-03-04 14:05:06Z")
"""A day that could be taken for a month."""


def rows(form):
    return "".join(
        form.format(k=k + 1, v=v, i=i, p=v * i, sunk=-i, ma=-1000 * i, aim=v + 0.01) + "\n"
        for k, (v, i) in enumerate(zip(V, AMPS, strict=True))
    )


def solmetric(sensor="903.5", cell="47.5"):
    return (
        "Report Date,6/30/2024\nMeasurement Date,3/4/2024\nMeasurement Time,07:05:06 AM (GMT-7)\n"
        "Array Location,Inv1-String3\nModule Model,EX-1\n\n,MEASUREMENTS,MODEL PREDICTIONS\n"
        f"Pmax,{(V * AMPS).max():.5f},0.05\nVoc,0.7,0.9\nIsc,0.04,0.07\n\n"
        f"SolSensor Measurements\nIrradiance (W/m^2),{sensor}\n"
        "Temperature Thermocouple 1 (Deg C),44\nTemperature Thermocouple 2 (Deg C),=NA()\n\n"
        "Model Details\nIrradiance used in model (W/m^2),880,Method: From I-V\n"
        f"Cell Temperature used in model (Deg C),{cell},Method: SmartTemp\nTime Zone,-8\n"
        "# of Modules in String,1\n\nIV Measurements:\nVOLTS,AMPS,WATTS\n" + rows("{v},{i},{p}")
    )


def buffer(measured, sourced, reading="{sunk}", value="{v}"):
    return (
        "Style,Standard\nAppend Mode,1\nCount,36\nBase Time Seconds,1709561106\n"
        "Index,Reading,Unit,Range Digits,Terminal,Value,Unit,Sense,Date,Time,Fractional Seconds\n"
        + rows(f"{{k}},{reading},{measured},1,Front,{value},{sourced},2W,03/04/2024,14:05:06,.5")
    )


BIOLOGIC = (
    "EC-Lab ASCII FILE\nNb header lines : 9\n\nLinear Sweep Voltammetry\n"
    "Acquisition started on : 03/04/2024 14:00:00\nTechnique started on : 03/04/2024 14:05:06\n"
    "Device : SP-1 (SN 1)\nElectrode surface area : 0,001 cm²\n"
    "mode\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\tI Range\t<Ece>/V\t\n"
    + rows("2\t{k}\t{aim:E}\t{v:.9E}\t{ma:.9E}\t41\t{aim:E}").replace(".", ",")
)
KICKSTART = (
    '"\tCommon Settings","\t",,\n"\t...Serial Number","\t0123",,\n"\t...Voltage","\tMeasured",,\n'
    '"\t...Current","\tTrue",,\n,,,\nIndex,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A)\n'
    + rows("{k},{k}.5,{v},{sunk}")
)
LOANA = (
    "[General]\nDate:\t04/03/24\nTime:\t14:05:06\nMeasuring device:\tLOANA\n\n[Measurement]\n"
    "Label1:\tVoltage\t[V]\nLabel2:\tCurrent\t[A]\n\n**Data**\n" + rows("{v}\t{sunk}")
)
TRACES = "Time (s),Photodiode (V),Cell (V),Shunt (V)\n" + rows("{k}e-4,1.5,{v},{i}")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "export.txt").write_text(text, "cp1252")
        return tmp_path / "export.txt"

    return save


def assert_planted(curves, voltage=V, current=AMPS):
    assert len(curves) == 1
    np.testing.assert_allclose(curves["voltage"][0], voltage, atol=1e-6)
    np.testing.assert_allclose(curves["current"][0], current, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "text", "when"),
    [
        ("Solmetric PVA", solmetric(), WHEN),
        ("pv-tools LOANA", LOANA, WHEN),
        ("BioLogic EC-Lab", BIOLOGIC, WHEN),
        ("Keithley KickStart", KICKSTART, None),
        ("Keithley buffer of a voltage sweep", buffer("Amp DC", "Volt DC"), WHEN),
        ("Keithley buffer of a current sweep", buffer("Volt DC", "Amp DC", "{v}", "{sunk}"), WHEN),
    ],
    ids=["solmetric", "loana", "biologic", "kickstart", "voltage-sweep", "current-sweep"],
)
def test_an_instrument_needs_no_options_and_is_named(saved, cli, name, text, when):
    assert f"profile: {name}" in cli("convert", saved(text), "--out", "out.parquet").stdout
    curves = jaxpv.read_curves("out.parquet")
    assert_planted(curves)
    assert when is None or curves["timestamp"][0] == when


@pytest.mark.parametrize(
    ("text", "expected"),
    [(solmetric(), [903.5, 47.5]), (solmetric("=NA()", "=NA()"), [880, 44])],
    ids=["sensors", "missing"],
)
def test_solmetric_conditions(saved, text, expected):
    curve = jaxpv.read_curves(saved(text)).iloc[0]
    assert [curve["irradiance"], curve["temp_cell"]] == expected
    assert curve["module_id"] == "Inv1-String3"


def test_options_win_over_a_profile(saved):
    curves = jaxpv.read_curves(
        saved(BIOLOGIC),
        columns={"voltage": "control/V"},
        units={"current": "uA"},
        date_format="day-first",
    )
    assert_planted(curves, V + 0.01, AMPS / 1000)
    assert curves["timestamp"][0] == pd.Timestamp("2024-04-03 14:05:06Z")


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ('[Data]\nAveraged Data Out (Voc Array) = "<size(s)=5 2> 0 1 2"\n', "Export the I-V curve"),
        (TRACES, "Export the I-V curve"),
        (buffer("Ohm", "Amp DC"), "measure the other"),
    ],
    ids=["sinton", "traces", "ohms"],
)
def test_what_is_no_curve_is_refused_with_what_to_export(saved, text, cure):
    with pytest.raises(InputError, match=rf"export\.txt.*{cure}"):
        jaxpv.read_curves(saved(text))


def test_naming_both_columns_lifts_a_refusal(saved):
    columns = {"voltage": "Cell", "current": "Shunt"}
    assert_planted(jaxpv.read_curves(saved(TRACES), columns=columns, units={"current": "A"}))


def test_the_user_chooses_between_channels(saved):
    settings, header, _ = KICKSTART.partition("SMU-1 Current (A)")
    second = ",SMU-2 Voltage (V),SMU-2 Current (A)\n"
    path = saved(settings + header + second + rows("{k},{k}.5,5,0.001,{v},{sunk}"))
    with pytest.raises(InputError, match="--column voltage=NAME --column current=NAME"):
        jaxpv.read_curves(path)
    columns = {"voltage": "SMU-2 Voltage", "current": "SMU-2 Current"}
    assert_planted(jaxpv.read_curves(path, columns=columns))
