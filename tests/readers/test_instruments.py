"""Files in the layouts of known instruments, with a planted curve."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.errors import InputError

CELL = (0.04, 1e-9, 0.5, 2000.0, 0.04)
"""Photocurrent, saturation current, series and shunt resistance, and nNsVth: 40 mA and 0.7 V."""
V = np.linspace(0, 0.7, 36)
AMPS = pvlib.pvsystem.i_from_v(V, *CELL)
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


def pvpm(minute=5, irradiance=903.5, temperature=47.5):
    return (
        f"Datei:;roof.SUI\nDatum der Messung:;04.03.2024 14:{minute:02}:06\nPVPM Nr./No.:;X1\n"
        "Irr.-Sensor Nr./No.:;S1\n"
        + (
            f"T sens:;39.5\nT mod:;{temperature}\nE eff:;{irradiance}\nIsc:;0.04\nUoc:;0.7\n"
            "Ipmax:;0.037\nUpmax:;0.57\nIsc 0:;0.09\nUoc 0:;0.99\nIpmax0:;0.08\nUpmax0:;0.8\n"
            "Ppk:;0.064\nU in V;I in A;P in W\n" + rows("{v};{i};{p}")
        ).replace(".", ",")
    )


def gamry(rest=5, cycles=1):
    columns = "\tPt\tT\tVf\tIm\tVu\tSig\tAch\tIERange\tOver\tTemp\n"
    units = "\t#\ts\tV vs. Ref.\tA\tV\tV\tV\t#\tbits\tdeg C\n"
    points = rows("\t{k}\t{k}.5\t{v:.9E}\t{sunk:.9E}\t0\t{aim:E}\t0.001\t5\t...........\t31.5")
    return (
        "EXPLAIN\nTAG\tCV\nDATE\tLABEL\t3/24/2024\tDate\nTIME\tLABEL\t14:05:06\tTime\n"
        f"AREA\tQUANT\t1.0E+000\tElectrode &Area (cm^2)\nOCVCURVE\tTABLE\t{rest}\n"
        "\tPt\tT\tVf\tVm\tAch\tOver\n\t#\ts\tV vs. Ref.\tV\tV\tbits\n"
        + "".join(f"\t{k}\t{k}.5\t0.7\t0.7\t0.001\t...........\n" for k in range(rest))
        + "EOC\tQUANT\t0.7\tOpen Circuit (V)\nDCCALDATE\tLABEL\t1/25/2020\tDC Calibration Date\n"
        + "".join(f"CURVE{k + 1}\tTABLE\n{columns}{units}{points}" for k in range(cycles))
    )


def arkeo(results, device="Roof-7"):
    return (
        f"## Header ##\n[General info]\nUser\tAda\nDevice\t{device}\nCell area (cm2)\t2\n"
        "Date\t2024-03-04\nTime\t14:05:06\n\n[Cell Settings]\n#Cells\t1\n\n"
        f"[Environment Settings]\nIrradiance (mW/cm²)\t90.35\n\n{results}"
    )


ARKEO_OLD = (
    "## Data ##\nScan\tVoc\tJsc\tV_MPP\tJ_MPP\n\tV\tmA/cm²\tV\tmA/cm²\nFW\t0.7\t20\t0.57\t18.5\n"
    "RV\t0.71\t20.1\t0.58\t18.6\n\t\t\t\t\nV_FW (V)\tJ_FW (mA/cm²)\tV_RV (V)\tJ_RV (mA/cm²)\t\n"
) + "".join(
    f"{v}\t{500 * i}\t{back}\t{500 * j}\t\n"
    for v, i, back, j in zip(V, AMPS, V[::-1], AMPS[::-1], strict=True)
)
ARKEO_NEW = (
    "## Parameters ##\n[Forward]\nVoc (V)\t0.7\nJsc (A/cm²)\t2.0E-2\n\n"
    "## Data ##\nV_FW (V)\tJ_FW (A/cm²)\n"
) + "".join(f"{v}\t{i / 2}\n" for v, i in zip(V, AMPS, strict=True))
ESL_SOLAR = (
    "date\ttime\tmodule\tserial\tmodype\tarea[m²]\t\n04.03.2024\t14:05:06\tRoof-7\t\tEX\t0.0002\t\n"
    "Monitor Cells:\ninterface\tname\tvalue\ttemperature\nCOM1 001-2020 0.04 31.5\n\n"
    "Pmax\tImax\tUmax\tFF_raw\tE0_pyr\tIrradiation Fluctuation_in_percent\t\t001-2020\n"
    "0.021\t0.04\t0.7\t0.75\t903.5\t0.0500\t\t870.25\t\nU_raw[V]\tI_raw[A]\tP_raw[A]\t\n"
    + rows("{v}\t{i}\t{p}")
)
IV_SWINGER = "Volts, Amps, Watts, Ohms\n" + rows("{v},{i},{p},{k}")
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
        ("PV-Engineering PVPM", pvpm(), WHEN),
        ("IV Swinger", IV_SWINGER, None),
        ("outdoor tracer with an ESL-Solar load", ESL_SOLAR, WHEN),
        ("Cicci Research Arkeo", arkeo(ARKEO_NEW), WHEN),
        ("Gamry Framework", gamry(), WHEN.replace(day=24)),
        ("pv-tools LOANA", LOANA, WHEN),
        ("BioLogic EC-Lab", BIOLOGIC, WHEN),
        ("Keithley KickStart", KICKSTART, None),
        ("Keithley buffer of a voltage sweep", buffer("Amp DC", "Volt DC"), WHEN),
        ("Keithley buffer of a current sweep", buffer("Volt DC", "Amp DC", "{v}", "{sunk}"), WHEN),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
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


@pytest.mark.parametrize("workbook", [False, True], ids=["text", "workbook"])
def test_each_pvpm_sweep_has_its_own_conditions(saved, tmp_path, workbook):
    text = pvpm() + pvpm(9, 512.5, 40.5)
    path = tmp_path / "export.xlsx" if workbook else saved(text)
    if workbook:
        cells = pd.Series(text.replace(",", ".").splitlines()).str.split(";", expand=True)
        cells.to_excel(path, header=False, index=False)
    curves = jaxpv.read_curves(path)
    assert_planted(curves[1:].reset_index())
    assert list(curves["irradiance"]) == [903.5, 512.5]
    assert list(curves["temp_cell"]) == [47.5, 40.5]
    assert list(curves["timestamp"]) == [WHEN, WHEN.replace(minute=9)]


@pytest.mark.parametrize("text", [ESL_SOLAR, arkeo(ARKEO_NEW)], ids=["esl-solar", "arkeo"])
def test_the_header_gives_the_device_and_its_light(saved, text):
    curve = jaxpv.read_curves(saved(text)).iloc[0]
    assert curve["module_id"] == "Roof-7"
    assert [curve["irradiance"], curve["area"]] == pytest.approx([903.5, 2])


def test_arkeo_results_are_not_sweeps(saved):
    curves = jaxpv.read_curves(saved(arkeo(ARKEO_OLD, "Sample")))
    assert len(curves) == 2
    for voltage, current in zip(curves["voltage"], curves["current"], strict=True):
        np.testing.assert_allclose(current, pvlib.pvsystem.i_from_v(voltage, *CELL), atol=1e-8)
    assert curves["module_id"].isna().all()


def test_gamry_cycles_follow_a_long_rest(saved):
    curves = jaxpv.read_curves(saved(gamry(rest=1500, cycles=2)))
    assert_planted(curves[:1])
    assert_planted(curves[1:].reset_index())


def test_gamry_temperature_is_read_only_on_request(saved):
    path = saved(gamry())
    assert jaxpv.read_curves(path)["temp_cell"].isna().all()
    assert jaxpv.read_curves(path, columns={"temp_cell": "temp"})["temp_cell"][0] == 31.5


def test_a_gamry_date_is_not_guessed(saved):
    path = saved(gamry().replace("3/24/2024", "3/4/2024"))
    with pytest.raises(InputError, match="--date-format"):
        jaxpv.read_curves(path)
    assert jaxpv.read_curves(path, date_format="month-first")["timestamp"][0] == WHEN


def test_lines_keep_their_numbers_when_some_are_left_out(saved):
    lines = gamry().splitlines()
    lines[-10] = lines[-10].replace("E-01", "E-O1", 1)
    with pytest.raises(InputError, match=rf"line {len(lines) - 9}\b"):
        jaxpv.read_curves(saved("\n".join(lines)))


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
        ("Dateiname;PVPM Nr.;T mod;E eff;Isc;Uoc;Ppk\na.SUI;X1;40;900;8;40;250\n", "no points"),
    ],
    ids=["sinton", "traces", "ohms", "pvpm-results"],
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
