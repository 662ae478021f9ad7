import io
import json
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import jaxpv
from jaxpv.data import archives
from jaxpv.errors import InputError
from jaxpv.readers.formats import matlab

V = np.linspace(0, 0.68, 35)
I = 0.03 - 1e-11 * np.expm1(V / 0.031)  # noqa: E741


def csv(share=1.0):
    return "V,I\n" + "".join(f"{v:.4f},{i * share:.7f}\n" for v, i in zip(V, I, strict=True))


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def shares(curves):
    for voltage in curves["voltage"]:
        assert np.sort(voltage) == pytest.approx(V)
    return sorted(round(current.max() / 0.03, 3) for current in curves["current"])


def test_an_archive_is_a_folder(tmp_path):
    files = {"x/a.csv": csv(), "x\\y\\b.csv": csv(0.5), "../../c.csv": csv(0.2), "x/": ""}
    stray = {"__MACOSX/x/._a.csv": b"\0\5", "x/.DS_Store": b"\0", "README.txt": "a", "p.png": "b"}
    path = pack(tmp_path / "all.ZIP", files | stray)
    for given in (path, tmp_path, path.as_uri()):
        found = jaxpv.read_curves(given)
        assert shares(found) == [0.2, 0.5, 1]
        inner = {name.partition("all.ZIP/")[2] for name in found["source_file"]}
        assert inner == {"x/a.csv", "x/y/b.csv", "c.csv"}
    assert shares(jaxpv.read_curves(path / "x/y/b.csv")) == [0.5]


def test_a_bad_member_costs_only_itself(tmp_path):
    inner = pack(io.BytesIO(), {"a.csv": csv()}).getvalue()
    path = pack(tmp_path / "a.zip", {"a.csv": csv(), "log.txt": "hello\n", "more.zip": inner})
    good, log, nested = jaxpv.convert(path, tmp_path / "out.parquet")
    assert good.curves == 1
    assert "a.zip/log.txt: " in log.error
    assert "zip archive within another" in nested.error


def test_archives_that_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "LARGEST_MEMBER", 2**16)
    (tmp_path / "cut.zip").write_bytes(pack(io.BytesIO(), {"a.csv": csv()}).getvalue()[:-30])
    pack(tmp_path / "bomb.zip", {f"{k}.csv": "0" * 60_000 for k in range(9)})
    pack(tmp_path / "big.zip", {"a.csv": np.random.default_rng(0).bytes(2**17)})
    pack(tmp_path / "none.zip", {"a.png": "x"})
    pack(tmp_path / "twice.zip", {"a.csv": csv(), "./a.csv": csv(2)})
    for name, words in {
        "cut": "not a readable zip",
        "bomb": "100 times its size",
        "big": "unpacks to over",
        "none": "no data files",
        "twice": "two files named",
    }.items():
        with pytest.raises(InputError, match=rf"{name}\.zip.*{words}"):
            jaxpv.read_curves(tmp_path / f"{name}.zip")


BOTH = np.column_stack([I, I / 2])
STRUCTS = np.array([(V, I), (V, I / 2)], [("voltage", object), ("current", object)])


@pytest.mark.parametrize(
    ("variables", "expected", "how"),
    [
        ({"V": V, "I": I, "note": "a cell", "gains": [1.0, 2, 3]}, [1], {}),
        ({"V": V, "I": I}, [1], {"format": "4"}),
        ({"cell": {"V": V[:, None], "I": -I[:, None]}}, [1], {"do_compression": True}),
        ({"V": V, "I": BOTH}, [0.5, 1], {}),
        ({"V": V, "I": BOTH.T}, [0.5, 1], {}),
        ({"V": np.column_stack([V, V]), "I": BOTH}, [0.5, 1], {}),
        ({"V": np.stack([V, V]), "I": BOTH.T}, [0.5, 1], {}),
        ({"sweeps": STRUCTS}, [0.5, 1], {}),
        ({"V1": V, "I1": I, "V2": V, "I2": I / 2}, [0.5, 1], {}),
        ({"data": np.column_stack([V, I]), "temperature": 25}, [1], {}),
        ({"a": np.stack([V, I]), "b": np.stack([V, I / 2])}, [0.5, 1], {}),
    ],
)
def test_matlab_layouts(tmp_path, variables, expected, how):
    savemat(tmp_path / "a.mat", variables, **how)
    assert shares(jaxpv.read_curves(tmp_path / "a.mat")) == expected


def test_matlab_variables_can_be_named(tmp_path):
    savemat(tmp_path / "a.mat", {"x": V, "y": I})
    savemat(tmp_path / "b.mat", {"data": np.column_stack([V * 0 + 7, I, V * 0, V])})
    for name, voltage, current in (("a.mat", "x", "y"), ("b.mat", "4", "2")):
        found = jaxpv.read_curves(tmp_path / name, columns={"voltage": voltage, "current": current})
        assert shares(found) == [1]


def test_matlab_files_that_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "_MOST_BYTES", 2**16)
    savemat(tmp_path / "bomb.mat", {"V": np.zeros(10**5)}, do_compression=True)
    savemat(cut := tmp_path / "cut.mat", {"V": V, "I": I})
    cut.write_bytes(cut.read_bytes()[:300])
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF")
    for name, words in {"bomb": "unpacks", "cut": "not a readable", "new": "7.3.*'-v7'"}.items():
        with pytest.raises(InputError, match=words):
            jaxpv.read_curves(tmp_path / f"{name}.mat")


def series(share=1.0):
    return [
        {"label": "Time", "unit": "s", "values": list(range(len(V)))},
        {"label": "Current", "unit": "mA", "values": list(I * share * 1e3)},
        {"label": "Voltage", "unit": "V", "values": list(V)},
    ]


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (series(), [1]),
        ({"result": {"channels": series()}}, [1]),
        ([{"curve": k, "series": series(1 / k)} for k in (1, 2)], [0.5, 1]),
        ({"a": series(), "b": series(0.5)}, [0.5, 1]),
        ({"runs": [series(), series(0.5)]}, [0.5, 1]),
    ],
)
def test_named_series(tmp_path, document, expected):
    (tmp_path / "a.json").write_text(json.dumps(document))
    assert shares(jaxpv.read_curves(tmp_path / "a.json")) == expected
