"""The profiles. `docs/instruments.md` says what each rests on."""

from dataclasses import replace

from .profile import Profile

SOLMETRIC = Profile(
    "Solmetric PVA",
    marks=(r'^"?IV Measurements', r'^"?VOLTS\W+AMPS\W+WATTS'),
    columns={"voltage": ("VOLTS",), "current": ("AMPS",)},
    units={"voltage": "V", "current": "A"},
    header={
        "module_id": ("Array Location",),
        "date": ("Measurement Date",),
        "time": ("Measurement Time",),
        "report timestamp": ("Report Date and Time",),
        # The model's irradiance may be worked out from the curve, so the sensor's comes first.
        "irradiance [W/m2]": ("Irradiance (W/m^2)", "Irradiance used in model (W/m^2)"),
        "temp_cell [°C]": (
            "Cell Temperature used in model (Deg C)",
            "Temperature Thermocouple 1 (Deg C)",
        ),
        "Isc [A]": ("Isc",),
        "Voc [V]": ("Voc",),
        "Pmax [W]": ("Pmax",),
    },
    date_format="month-first",
)

PVPM = Profile(
    "PV-Engineering PVPM",
    marks=(r"PVPM Nr\.", r"U in V\W+I in A"),
    columns={"voltage": ("U in V",), "current": ("I in A",)},
    units={"voltage": "V", "current": "A"},
)

PVPM_RESULTS = Profile(
    "a PVPM list of results",
    marks=(r"^(?=.*PVPM Nr\.)(?=.*E eff).*Ppk",),
    refusal="it has the key figures of each sweep, but no points. Export the measurements "
    "themselves, which have the columns 'U in V' and 'I in A'.",
)

IV_SWINGER = Profile(
    "IV Swinger",
    marks=(r"\AVolts, Amps, Watts, Ohms$",),
    columns={"voltage": ("Volts",), "current": ("Amps",)},
    units={"voltage": "V", "current": "A"},
)

ESL_SOLAR = Profile(
    "outdoor tracer with an ESL-Solar load",
    marks=(r"\tE0_pyr\t", r"^U_raw\[V\]\tI_raw\[A\]"),
    # The monitor cells after the results, whose numeric names keep that row from being a header.
    clutter=r"(?<=_in_percent)\t.*|(?<=\.\d{4})\t\t.*",
    header={
        "module_id": ("module",),
        "date": ("date",),
        "time": ("time",),
        "area [m2]": ("area[m²]",),
        "irradiance [W/m2]": ("E0_pyr",),
        "Pmax [W]": ("Pmax",),
    },
    date_format="day-first",
)

ARKEO = Profile(
    "Cicci Research Arkeo",
    marks=(r"\A## Header ##", r"^V_(FW|RV) \(V\)\tJ_(FW|RV) "),
    # Under its row of units, the table of results would pass for sweeps of two points. A device
    # that is just called 'Sample' would pass for a header.
    clutter=r"^Scan\tVoc\t.*\n((FW|RV)?\t.*\n)*|^Device\tSample$",
    header={
        "module_id": ("Device",),
        "date": ("Date",),
        "time": ("Time",),
        "area [cm2]": ("Cell area (cm2)",),
        "cells_in_series": ("Cells",),
        "irradiance [mW/cm2]": ("Irradiance (mW/cm²)",),
        "Voc [V]": ("Voc (V)",),
    },
)

GAMRY = Profile(
    "Gamry Framework",
    marks=(r"\AEXPLAIN\nTAG\t",),
    # The rest at open circuit before the sweep, each table's title, and the type of a field.
    clutter=r"^OCVCURVE\tTABLE.*\n(\t.*\n)*|^CURVE\d*\tTABLE.*|\tLABEL(?=\t)",
    columns={"voltage": ("Vf",), "current": ("Im",)},
    unused=("Temp",),  # It can hold a filler, such as -273.15.
    units={"voltage": "V", "current": "A"},
    header={"date": ("DATE",), "time": ("TIME",)},
)

LOANA = Profile("pv-tools LOANA", marks=(r"^Measuring device:\tLOANA",), date_format="day-first")

BIOLOGIC = Profile(
    "BioLogic EC-Lab",
    marks=(r"\AEC-Lab ASCII FILE",),
    columns={"voltage": ("Ewe/V",), "current": ("<I>/mA", "I/mA")},
    units={"voltage": "V", "current": "mA"},
    header={"timestamp": ("Technique started on", "Acquisition started on")},
    date_format="month-first",
)

KICKSTART = Profile(
    "Keithley KickStart",
    marks=(r'^"?Index\W.*\bSMU-1 Voltage \(V\).*\bSMU-1 Current \(A\)',),
    columns={"voltage": ("SMU-1 Voltage (V)",), "current": ("SMU-1 Current (A)",)},
    header={},
)

KICKSTART_CHANNELS = replace(
    KICKSTART,
    name="a Keithley KickStart file of several channels",
    marks=(*KICKSTART.marks, r'^"?Index\W.*SMU-2'),
    refusal="say which the device is on, with --column voltage=NAME --column current=NAME.",
)

_BUFFER = r"^(Index,)?Reading,Unit,Range Digits,"
"""In a buffer, `Reading` is what was measured and `Value` is what the source applied."""

KEITHLEY_VOLTAGE_SWEEP = Profile(
    "Keithley buffer of a voltage sweep",
    marks=(_BUFFER + r".*\n.*,Amp DC,.*,Volt DC,",),
    columns={"voltage": ("Value",), "current": ("Reading",)},
    units={"voltage": "V", "current": "A"},
    header={},
    date_format="month-first",
)

KEITHLEY_CURRENT_SWEEP = Profile(
    "Keithley buffer of a current sweep",
    marks=(_BUFFER + r".*\n.*,Volt DC,.*,Amp DC,",),
    columns={"voltage": ("Reading",), "current": ("Value",)},
    units={"voltage": "V", "current": "A"},
    header={},
    date_format="month-first",
)

KEITHLEY_OTHER_BUFFER = Profile(
    "a Keithley buffer",
    marks=(_BUFFER,),
    refusal="it does not hold both a voltage and a current. Sweep one, measure the other, and "
    "save the buffer with its source values.",
)

_EXPORT_THE_CURVE = (
    "it holds raw signals against time, which only the tester's calibration turns into a curve. "
    "Export the I-V curve from the tester's software, as text with a column of voltage and one "
    "of current."
)

SINTON = Profile(
    "a Sinton flash tester's raw file",
    marks=(r'Averaged Data Out \(\w+ Array\)|(Current|Voltage) Transfer = "',),
    refusal=_EXPORT_THE_CURVE,
)

FLASH_TRACES = Profile(
    "a flash tester's traces",
    # A header of a time and then only voltages, one of which stands for the light or the current.
    marks=(
        r"(?i)^time(?=.*(photodiode|ref|monitor|shunt))[^,;\t\n]*"
        r"([,;\t][^,;\t\n]*[(\[]m?V[)\]]){2,}[,;\t]?$",
    ),
    refusal=_EXPORT_THE_CURVE,
)

PROFILES = (
    SOLMETRIC,
    PVPM,
    PVPM_RESULTS,
    IV_SWINGER,
    ESL_SOLAR,
    ARKEO,
    GAMRY,
    LOANA,
    BIOLOGIC,
    KICKSTART_CHANNELS,
    KICKSTART,
    KEITHLEY_VOLTAGE_SWEEP,
    KEITHLEY_CURRENT_SWEEP,
    KEITHLEY_OTHER_BUFFER,
    SINTON,
    FLASH_TRACES,
)
"""The first that matches is used."""
