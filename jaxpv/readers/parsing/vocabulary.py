"""The words that people use in labels, in English, Spanish and German, as `plain` spells them."""

NATIVE, USUAL, PLAIN, LOOSE, BY_UNIT = range(5)
"""How surely a label names its role, from our own column name down to nothing but a unit."""

POINT_ROLES = ("voltage", "current")
QUANTITIES = {
    "voltage": "voltage",
    "current": "current",
    "irradiance": "irradiance",
    "temp_cell": "temperature",
    "temp_air": "temperature",
    "wind_speed": "speed",
    "area": "area",
}
"""The roles that have a unit, and what it measures."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# For each role: names that are specific, then names that could also mean something else.
_NAMES = {
    "voltage": (
        """voltages v u volt volts vdc udc vpv upv tension tensiones voltaje voltajes spannung
        spannungen bias potential tensao tensione""",
        "",
    ),
    "current": (
        """currents i j amp amps amperes idc ipv curr corriente corrientes intensidad strom strome
        stromstarke currentdensity stromdichte densidaddecorriente corrente courant""",
        "",
    ),
    "irradiance": (
        """poa gpoa epoa poaglobal poairradiance irradiancepoa effectiveirradiance planeofarray
        planeofarrayirradiance gti geff eeff ee""",
        """g e irr irrad irradiancia irradiacion irradiation radiacion radiacionsolar einstrahlung
        strahlung bestrahlungsstarke bestrahlung intensity lightintensity illumination insolation
        suns pyranometer eclairement irraggiamento""",
    ),
    "temp_cell": (
        "tcell tc celltemp celltemperature tzelle zelltemperatur zellentemperatur",
        """tmod tm modt tmodule tmodul tmodulo tempmod modtemp moduletemp moduletemperature tpv
        tback tbom modultemperatur modultemp tpanel paneltemp""",
    ),
    "temp_air": (
        """tair tamb ta tambient airtemp ambienttemp tempamb umgebungstemperatur lufttemperatur
        aussentemperatur drybulb""",
        "",
    ),
    "wind_speed": ("wind ws viento velocidaddelviento windgeschwindigkeit", ""),
    "area": (
        """cellarea activearea devicearea aperturearea pixelarea samplearea flache zellflache
        superficie""",
        "",
    ),
    "cells_in_series": (
        """ns ncells cells numcells numberofcells numberofcellsinseries cellcount seriescells
        cellsseries celulas celulasenserie celdasenserie zellen zellenzahl anzahlzellen
        zelleninserie zelleninreihe noofcells""",
        "",
    ),
    "curve_id": (
        """curve trace traceid sweepid scanid measurementid curva idcurva kurve kurvenid
        kurvennummer kennlinie messungsid messnummer""",
        "id index step sweep scan run test measurement medida medicion messung",
    ),
    "module_id": (
        """module modulename modul modulid modulnummer modulo idmodulo panel panelid serial
        serialno serialnumber moduleserial seriennummer numerodeserie""",
        "sample sampleid samplename device deviceid devicename cellname cellid dut probe muestra",
    ),
    "timestamp": (
        """timestamps datetime tmst ts measuredat recordedat acquiredat fechahora marcadetiempo
        zeitstempel datumzeit datumuhrzeit zeitpunkt messzeitpunkt""",
        "createdat epoch",
    ),
    "date": ("fecha datum messdatum", "day"),
    "time": ("hora tiempo zeit uhrzeit messzeit startzeit timeofday", ""),
    "voltage_unit": ("voltageunits unitvoltage unitsvoltage vunit", ""),
    "current_unit": ("currentunits unitcurrent unitscurrent iunit", ""),
    "power": ("p potencia leistung potenza puissance", ""),
}
KNOWN = {
    name: (role, rank)
    for role, (usual, unsure) in _NAMES.items()
    for rank, names in ((PLAIN, unsure), (USUAL, usual), (NATIVE, role.replace("_", "")))
    for name in names.split()
}
"""The role and rank of each whole name, written without spaces."""
ROLES = tuple(role for role in _NAMES if role not in ("power", "voltage_unit", "current_unit"))
"""The roles that `--column` can give."""

FILLERS = _words("of the and de del la y und der des iv avg mean average")
_NUMBERING = _words(
    "id no nr n num number nummer numero name nombre index idx label uuid identifier"
)
_SERIAL = _NUMBERING | _words("serial sn s serie")
_MODULE = _words("module modul modulo mod panel")
TEMPERATURE = _words("t temp temperature temperatura temperatur")
PHRASES = (
    ("curve_id", USUAL, _words("curve trace sweep scan curva kurve kennlinie barrido"), _NUMBERING),
    ("curve_id", PLAIN, _words("measurement meas test run messung medida medicion"), _NUMBERING),
    ("module_id", USUAL, _MODULE, _SERIAL | {"pv"}),
    ("temp_cell", USUAL, TEMPERATURE, _words("cell zelle celula celda")),
    ("temp_cell", PLAIN, TEMPERATURE, _MODULE | _words("pv back backsheet bom rear surface")),
    ("temp_air", USUAL, TEMPERATURE, _words("air amb ambient ambiente aire luft umgebung outdoor")),
)
"""A role and rank for labels made of words from both of two sets, and of no others."""

OCCASIONS = _words(
    """start begin measurement measured meas test sweep curve trace scan local acquisition record
    report log unix epoch iso medida medicion messung inicio"""
)
"""Words beside a date or a time that leave it that of the measurement."""
SENSORS = _MODULE | _words(
    "thermocouple tc rtd pt sensor meas measured actual eff poa pv solar front"
)
"""Words beside an irradiance or a temperature that leave it that of the measurement."""
OTHER_THINGS = _words(
    """oc sc mp mpp mppt max min maximum minimum open short circuit peak ref reference monitor diode
    range limit compliance step start stop end offset gain error err std stderr uncertainty
    coefficient coeff coef rated nominal noct saturation photo breakdown unit units amb ambient air
    ambiente ghi dni dhi horizontal diffuse direct rear setpoint battery batt supply inverter
    internal logger heatsink room dew dir gust change"""
)
"""Words that make a quantity something other than the curve's own."""
SETTINGS = _words("set source src soll")
"""Words for what an instrument was asked to apply."""
VERSIONS = SETTINGS | _words(
    """raw corr corrected stc translated fit fitted model smooth smoothed filtered meas measured
    norm normalized normalised roh korr korrigiert corregida corregido medida"""
)
"""Words for one version of a quantity, rather than one sweep of several."""
SUBSCRIPTS = VERSIONS | _MODULE | _words("cell zelle load out dut string mess fwd rev light dark")
"""Words that are run on to a symbol, as in Vmeas."""
STATISTICS = _words(
    """mean average avg median min max minimum maximum sum total std stdev count mittelwert summe
    media promedio suma isc voc uoc pmax pmp pmpp vmp vmpp umpp imp impp mpp ff"""
)
"""Words that start a row of figures about a table."""
