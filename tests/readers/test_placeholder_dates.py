"""Dates that no measurement has are kept as written, with a warning."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jaxpv

WRITTEN = [
    ("0001-01-01", "2024-05-31", None, "0001-01-01"),
    ("0001-01-01T00:00:00Z", "2024-05-31T00:00:00Z", None, "0001-01-01"),
    ("1/1/0001 12:00:00 AM", "5/31/2024 12:00:00 AM", None, "0001-01-01"),
    ("1601-01-01 00:00", "2024-05-31 00:00", None, "1601-01-01"),
    ("9999-12-31 23:59:59", "2024-05-31 00:00:00", None, "9999-12-31T23:59:59"),
    ("31.12.9999", "31.05.24", None, "9999-12-31"),
    ("31x12x9999", "31x05x2024", "%dx%mx%Y", "9999-12-31"),
]


@pytest.mark.parametrize("zone, hours", [("America/Denver", 6), ("Asia/Tokyo", -9)])
@pytest.mark.parametrize("odd, sound, form, kept", WRITTEN)
def test_in_text(tmp_path, odd, sound, form, kept, zone, hours):
    points = (
        f"{name},{date},{k},{9 - k}\n"
        for name, date in (("a", odd), ("b", sound))
        for k in range(10)
    )
    (tmp_path / "c.csv").write_text("curve_id,timestamp,V,I\n" + "".join(points))
    with pytest.warns(UserWarning, match=f"c.csv: the date {kept[:10]} of curve a"):
        curves = jaxpv.read_curves(tmp_path / "c.csv", timezone=zone, date_format=form)
    usual = np.datetime64("2024-05-31T00") + np.timedelta64(0 if "Z" in sound else hours, "h")
    assert list(curves["timestamp"].to_numpy("datetime64[us]")) == [np.datetime64(kept), usual]


@pytest.mark.parametrize("spark", [False, True])
def test_in_parquet(tmp_path, spark):
    times = np.array(["9999-12-31", "1601-01-01", "0001-01-01"], "datetime64[us]")
    table = pa.table({"timestamp": times, "voltage": [[0.0, 1]] * 3, "current": [[1.0, 0]] * 3})
    pq.write_table(table, tmp_path / "c.parquet", use_deprecated_int96_timestamps=spark)
    with pytest.warns(UserWarning, match="the date 9999-12-31"):
        curves = jaxpv.read_curves(tmp_path / "c.parquet", timezone="Europe/Madrid")
    assert list(curves["timestamp"].to_numpy("datetime64[us]")) == list(times)
