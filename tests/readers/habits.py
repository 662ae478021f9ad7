"""Known curves, saved after the habits of other instruments, programs and people."""

import json

import numpy as np
import pandas as pd

from tests.readers.layouts import (
    AMPS,
    CSV,
    POINTS,
    ROWS,
    TIMES,
    V,
    lines,
)

ONE = lines("{v},{i}", AMPS[0])
DETAILS = {"irradiance": 812.5, "temp_cell": 41.5, "timestamp": TIMES[2]}
RECORDS = ROWS.to_dict("records")
BARE = POINTS[["voltage", "current"]]
STEP = np.tile(np.arange(20), 3)


def headed(names):
    return POINTS.to_csv(index=False, header=names.split(","))


def with_amps(form):
    return "".join(form.format(v=v, i=i, p=round(v * i, 3), n=n) + "\n"
                   for n, (v, i) in enumerate(zip(V, AMPS[0], strict=True)))  # fmt: skip


SINGLE = {
    "summary and powers": (
        "Report Date and Time,3/14/2024 12:00:00 PM\nIrradiance (W/m^2),812.5\n"
        "Temperature Thermocouple 1 (Deg C),41.5\n,MEASUREMENTS,MODEL PREDICTIONS\n"
        "Pmax,250,255\nVoc,37,38\nIV Measurements:\nVOLTS,AMPS,WATTS\n" + with_amps("{v},{i},{p}"),
        DETAILS,
    ),
    "quoted keys": (
        '"Date","03/14/2024"\n"Time","12:00:00"\n"Irradiance 1",812.5\n"Temperature 1",41.5\n'
        '"Voltage","Current"\n' + ONE,
        DETAILS,
    ),
    "units in a third cell": (
        "Datum;14.03.2024;\nUhrzeit;12:00;\nEinstrahlung;812,5;W/m²\nModultemperatur;41,5;°C\n"
        "Spannung;37,1;V\nStrom;8,2;A\n\nNr.;U;I;P\n;V;A;W\n"
        + with_amps("{n};{v};{i};{p}").replace(".", ","),
        DETAILS,
    ),
    "units in a second cell": (
        "Irradiance\tW/m2\t812.5\nTmod\tK\t314.65\nDate\t\t2024-03-14 12:00\nV\tI\n"
        + with_amps("{v}\t{i}"),
        DETAILS,
    ),
    "several facts to a line": (
        "Fecha:;14/03/2024;Hora:;12:00\nIrradiancia:;812,5;Temp. módulo:;41,5\n"
        "Tensión (V);Corriente (A)\n" + with_amps("{v};{i}").replace(".", ","),
        DETAILS,
    ),
    "facts in a sentence": (
        "# G=812.5 W/m2, T=41.5 C, date=2024-03-14T12:00:00\n# V I\n" + with_amps("{v} {i}"),
        DETAILS,
    ),
    "sections": (
        "[Conditions]\nIrradiance=0.8125 suns\nTcell=41.5\nDate=Thu Mar 14 12:00:00 2024\n"
        "[Data]\nU[V];I[A]\n" + with_amps("{v};{i}"),
        DETAILS,
    ),
    "facts below": (
        f"V,I\n{ONE}\nIrradiance,812.5\nModule temperature,41.5\nDate,2024-03-14 12:00\n",
        DETAILS,
    ),
    "facts in a table of one row": (
        "Date,Irr (W/m2),Tmod (C),Voc (V),Isc (A)\n2024-03-14 12:00,812.5,41.5,37,8\n\nV,I\n" + ONE,
        DETAILS,
    ),
    "rated conditions first": (
        "Irradiance (STC): 1000\nAmbient temperature: 20\nIrradiance: 812.5\nV,I\n" + ONE,
        {"irradiance": 812.5},
    ),
    "source meter": (
        "Index,Time (s),CH1 Voltage (V),CH1 Current (A),CH1 Resistance\n"
        + with_amps("{n},0.{n:02},{v:+.6E},{i:+.6E},9.9E37"),
        {},
    ),
    "current first": ("I/A\tU/V\n" + with_amps("{i}\t{v}"), {}),
    "units in each cell": ("Voltage,Current\n" + with_amps("{v} V,{i} A"), {}),
    "milliamps in each cell": ("U;I\n" + lines("{v}V;{ma}mA", AMPS[0]), {}),
    "units run on": ("VoltageV,CurrentmA\n" + lines("{v},{ma}", AMPS[0]), {}),
    "units spelt out": ("Volts,Milliamps\n" + lines("{v},{ma}", AMPS[0]), {}),
    "units only": ("V,mA\n" + lines("{v},{ma}", AMPS[0]), {}),
    "unit before a word": ("V,I_mA_meas\n" + lines("{v},{ma}", AMPS[0]), {}),
    "names from R": ('"","Voltage..V.","Current..mA."\n' + lines('"1",{v},{ma}', AMPS[0]), {}),
    "row names from R": ('"V" "I"\n' + with_amps('"{n}" {v} {i}'), {}),
    "units above": ("V,mA\nVoltage,Current\n" + lines("{v},{ma}", AMPS[0]), {}),
    "run-together names": ("Vmeas,Imeas\n" + ONE, {}),
    "module names": ("Vmod,Imod\n" + ONE, {}),
    "reference channel": (
        "Vload,Iload,Ref cell voltage (V)\n" + with_amps("{v},{i},0.1{n}"),
        {},
    ),
    "separator hint": ("sep=;\nV;I;\n" + with_amps("{v};{i};"), {}),
    "bars": ("| V | I |\n|---|---|\n" + with_amps("| {v} | {i} |"), {}),
    "spaced units": ("Voltage [V]  Current [mA]\n" + lines("{v}  {ma}", AMPS[0]), {}),
    "spaced names": (
        "Point No   Module Voltage (V)   Module Current (A)\n" + with_amps("{n}   {v}   {i}"),
        {},
    ),
    "statistics below": (f"n,V,I\n{with_amps('{n},{v},{i}')}Mean,18,7\nMax,37,8\n", {}),
    "two rows": (
        f"Voltage (V),{','.join(map(str, V))}\nCurrent (A),{','.join(map(str, AMPS[0]))}",
        {},
    ),
    "facts beside": (
        "V,I,,Irradiance,812.5\n" + with_amps("{v},{i},,,").replace(",,,", ",,Tmod,41.5", 1),
        {"irradiance": 812.5, "temp_cell": 41.5},
    ),
    "json pairs with names": (
        json.dumps(
            {
                "columns": ["I (mA)", "V"],
                "G": 812.5,
                "data": [[1000 * i, v] for v, i in zip(V, AMPS[0], strict=True)],
            }
        ),
        {"irradiance": 812.5},
    ),
    "a thermometer that flickers": (
        "V,I,Tmod,state\n"
        + "".join(
            f"{v},{i},{41.4 + k % 2 / 5},{'ok' if k % 3 else 'busy'}\n"
            for k, (v, i) in enumerate(zip(V, AMPS[0], strict=True))
        ),
        {"temp_cell": 41.5},
    ),
    "stages": (BARE[:20].assign(range=["10 A"] * 14 + ["1 A"] * 6).to_csv(index=False), {}),
    "set and measured": ("Vset,Vmeas,Imeas\n" + with_amps("{n},{v},{i}"), {}),
    "a date above a clock": (
        "Date: 2024-03-14\nTime zone: UTC+1\nTime,V,I\n" + with_amps("13:00:{n:02},{v},{i}"),
        {"timestamp": TIMES[2]},
    ),
    "units stated above": ("Units: V, mA\nV;I\n" + lines("{v};{ma}", AMPS[0]), {}),
    "json two lists": (json.dumps({"curve": [[*V], [*AMPS[0]]]}), {}),
    "json triples": (json.dumps([[v, i, v * i] for v, i in zip(V, AMPS[0], strict=True)]), {}),
    "json quantities": (
        json.dumps(
            {
                "irradiance": {"value": 0.8125, "unit": "kW/m2"},
                "location": [[1, 2]],
                "voltage": {"unit": "V", "name": "U", "values": [*V]},
                "current": {"unit": "mA", "values": [*1000 * AMPS[0]]},
            }
        ),
        {"irradiance": 812.5},
    ),
    "a comment within": ("V,I\n" + ONE.replace(f"\n{V[8]},", f"\n# New range\n{V[8]},"), {}),
    "a page header within": ("V,I\n" + ONE.replace(f"\n{V[8]},", f"\nV,I\n{V[8]},"), {}),
    "elapsed seconds": ("Timestamp,V,I\n" + with_amps("0.{n:02},{v},{i}"), {}),
    "json pairs": (json.dumps({"iv": np.c_[V, AMPS[0]].tolist()}), {}),
    "json details apart": (
        json.dumps(
            {"meta": {"tags": ["a"], "irradiance": 812.5}, "data": {"v": [*V], "i": [*AMPS[0]]}}
        ),
        {"irradiance": 812.5},
    ),
}
DETAILED = {
    "snake case": headed("iv_curve_id,module_sn,timestamp_utc,poa_w_m2,t_module_c,v_volts,i_amps"),
    "camel case": headed(
        "sweepId,moduleSerialNumber,measuredAt,poaWm2,moduleTempC,voltageV,currentA"
    ),
    "long names": headed(
        "Curve #,Module S/N,Date/Time (UTC),Plane of array irradiance,Back of module temp,V,I"
    ),
    "spanish": headed("Nº de curva,Módulo,Fecha y hora,G (W/m2),Tª módulo (ºC),V (V),I (A)"),
    "german": headed("Messung Nr.,Modul-ID,Messzeitpunkt,E_eff,T_Modul,U_Modul,I_Modul"),
    "start time": headed("curve_id,module_id,Start Time,irradiance,temp_cell,V,I"),
    "air and module": POINTS.assign(GHI=1.0, T_amb=2.0, Voc=38.0, Isc=9.0).to_csv(index=False),
    "R vectors": ROWS.assign(
        **{n: [f"c({str(x)[1:-1]})" for x in ROWS[n]] for n in ("voltage", "current")}
    ).to_csv(index=False),
    "pairs under I/V": ROWS.iloc[:, :5]
    .assign(**{"I/V": [json.dumps(np.c_[V, amps].tolist()) for amps in AMPS]})
    .to_csv(index=False),
    "objects in a cell": ROWS.iloc[:, :5]
    .assign(
        points=[
            json.dumps([{"i": i, "v": v} for v, i in zip(V, amps, strict=True)]) for amps in AMPS
        ]
    )
    .to_csv(index=False),
    "json envelope": json.dumps({"status": "ok", "links": [{"rel": "x"}], "results": RECORDS}),
    "json by id": json.dumps({r["curve_id"]: dict([*r.items()][1:]) for r in RECORDS}),
    "json table": ROWS.to_json(orient="table"),
    "json index": ROWS.to_json(orient="index"),
    "json points by index": POINTS.reset_index(drop=True).to_json(orient="index"),
    "json pretty stream": "\n".join(json.dumps(r, indent=1) for r in RECORDS),
    "json rows": json.dumps([[*POINTS], *POINTS.values.tolist()]),
    "json nested points": json.dumps(
        [dict([*r.items()][:5]) | {"iv": dict([*r.items()][5:])} for r in RECORDS]
    ),
    "json timed points": json.dumps(
        [
            dict([*r.items()][:5])
            | {
                "points": [
                    {"t": k / 100, "v": v, "i": i}
                    for k, (v, i) in enumerate(zip(V, r["current"], strict=True))
                ]
            }
            for r in RECORDS
        ]
    ),
    "shuffled": POINTS.assign(k=STEP, n=np.arange(60)).sort_values(["k", "n"]).to_csv(index=False),
    "time first": CSV.replace("2024-03-01 10:00:00", "10:00:00 01.03.2024")
    .replace("2024-03-02 13:30:00", "13:30:00 02.03.2024")
    .replace("2024-03-14 12:00:00", "12:00:00 14.03.2024"),
    "zone by name": CSV.replace(":00,", ":00 Europe/London,"),
    "an id once, a module always": POINTS.assign(
        curve_id=POINTS["curve_id"].where(STEP == 0)
    ).to_csv(index=False),
    "a zone in the label": POINTS.assign(
        timestamp=np.repeat(TIMES.tz_convert("Europe/Madrid").strftime("%F %T"), 20)
    )
    .to_csv(index=False)
    .replace("timestamp", "Time (Europe/Madrid)"),
    "slow clock": POINTS.assign(
        timestamp=np.repeat(TIMES, 20) + pd.to_timedelta(45 * STEP, "s")
    ).to_csv(index=False),
}
SEVERAL = {
    "numbered": BARE.assign(n=np.repeat([1, 2, 3], 20))
    .sort_values("voltage", kind="stable")
    .to_csv(index=False),
    "irradiance only": BARE.assign(G=POINTS["irradiance"])
    .sort_values("voltage", kind="stable")
    .to_csv(index=False),
    "one date": BARE.assign(Date="2024-03-14").to_csv(index=False),
    "clock only": BARE.assign(Time=np.repeat(TIMES.strftime("%H:%M"), 20))
    .sort_values("voltage", kind="stable")
    .to_csv(index=False),
    "directions": BARE.assign(
        scan=np.repeat([1, 1, 2], 20), direction=np.repeat(["fwd", "rev", "fwd"], 20)
    ).to_csv(index=False),
    "names above": "east,,west,,roof,\nV,I,V,I,V,I\n"
    + pd.DataFrame(np.c_[V, AMPS[0], V, AMPS[1], V, AMPS[2]]).to_csv(index=False, header=False),
    "numbered by pandas": pd.DataFrame(np.c_[V, AMPS[0], V, AMPS[1], V, AMPS[2]]).to_csv(
        index=False, header=["V", "I", "V.1", "I.1", "V.2", "I.2"]
    ),
    "irradiance as names": pd.DataFrame(np.c_[V, *AMPS]).to_csv(
        index=False, header=["V", "I (200 W/m2)", "I (600 W/m2)", "I (1000 W/m2)"]
    ),
    "letters": pd.DataFrame(np.c_[V, *AMPS]).to_csv(index=False, header=[*"VABC"]),
    "lettered modules": pd.DataFrame(np.c_[V, *AMPS]).to_csv(
        index=False, header=["V", "Module A", "Module B", "Module C"]
    ),
    "conditions as names": pd.DataFrame(np.c_[V, *AMPS]).to_csv(
        index=False, header=["Voltage (V)", "200 W/m2", "600 W/m2", "1000 W/m2"]
    ),
    "numbers as names": pd.DataFrame(np.c_[V, *AMPS]).to_csv(
        index=False, header=["Voltage (V)", "200", "600", "1000"]
    ),
    "a header date for all": "Date: 2024-03-14\nCurve: x\n" + BARE.to_csv(index=False),
    "strings at one time": BARE.assign(
        timestamp="2024-03-14 12:00", string=np.repeat([1, 2, 3], 20)
    ).to_csv(index=False),
    "facts between": "V,I\n"
    + "".join(f"Irradiance,{k}00\n" * (k > 0) + lines("{v},{i}", a) for k, a in enumerate(AMPS)),
    "json named lists": json.dumps(
        {
            name: [{"V": v, "I": i} for v, i in zip(V, a, strict=True)]
            for name, a in zip("xyz", AMPS, strict=True)
        }
    ),
    "json shared voltage": json.dumps(
        {"voltage": [*V], "curves": [{"current": [*amps]} for amps in AMPS]}
    ),
    "json matrix": json.dumps({"voltage": [*V], "current": np.array(AMPS).tolist()}),
    "pairs of rows": "".join(
        f"{name},V,{','.join(map(str, V))}\n{name},I,{','.join(map(str, amps))}\n"
        for name, amps in zip("abc", AMPS, strict=True)
    ),
}
