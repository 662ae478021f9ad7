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
