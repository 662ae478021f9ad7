"""The manual's examples run, and it names only what exists."""

import re
import shlex
from pathlib import Path

import click
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.cli import main
from jaxpv.fitting.fits_table import FLAGS
from tests.support import DESOTO, SQ175, cases, make_curves

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def fleet():
    return jaxpv.simulate(4, 2.0, per_day=0.3, faults={"series_resistance:step": 1})[0]


@pytest.fixture
def files(cli, fleet):
    """What the examples take the user to have."""
    fleet.to_parquet("curves.parquet")
    points = make_curves(noise=0.001).explode(["voltage", "current"])
    points.to_csv("curve.csv", header=["Voltage (V)", "Current (A)"], index=False)
    pd.DataFrame([SQ175]).to_csv("sheets.csv", index=False)
    pd.DataFrame({"irradiance": [800], "temp_cell": 45}).to_csv("conditions.csv", index=False)
    grid = pd.DataFrame({"irradiance": [200, 600, 1000] * 3, "temp_cell": sorted([15, 25, 50] * 3)})
    found = pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_desoto(*grid.T.values, **DESOTO))
    grid.join(found[["i_sc", "v_oc", "i_mp", "v_mp"]]).to_csv("matrix.csv", index=False)
    values = "NCelS=60 Isc=9.1 Voc=38.3 Imp=8.6 Vmp=31.0 muISC=4.5 RShunt=400 Rp_0=1600 Rp_Exp=5.5"
    lines = [
        "PVObject_=pvModule",
        *f"Technol=mtSiMono {values} RSerie=0.3 Gamma=1 muGamma=0".split(),
    ]
    Path("module.PAN").write_text("\n  ".join(lines) + "\nEnd of PVObject pvModule\n")


WORKED = [page for page in PAGES if page.name.startswith("example-")]
WITH_EXAMPLES = [page for page in PAGES if examples(page) and page not in WORKED]
# The pages left out compile kernels of their own.
SLOW = ("checks.md", "matrices.md", "python.md", "translation.md", "weather.md")
QUICK = [page for page in WITH_EXAMPLES if page.name not in SLOW]
DECIMAL = r"-?\d+\.\d+(?:e-?\d+)?"


def run_example(language, text, cli, capsys):
    """What a shell or Python example prints."""
    if language == "python":
        exec(text, {})
        return capsys.readouterr().out
    assert language == "sh"
    lines = [shlex.split(line, comments=True) for line in text.splitlines()]
    assert {line[0] for line in lines} == {"jaxpv"}
    return "".join(cli(*line[1:]).output for line in lines)


def assert_shown(shown, printed):
    """Each stretch between lines of dots was printed, but for line breaks and last digits."""
    for stretch in shown.split("\n...\n"):
        words = re.split(DECIMAL, " ".join(stretch.split()))
        found = re.search(f"({DECIMAL})".join(map(re.escape, words)), " ".join(printed.split()))
        assert found, printed
        numbers = [float(number) for number in re.findall(DECIMAL, stretch)]
        assert list(map(float, found.groups())) == pytest.approx(numbers, rel=0.05, abs=0)


@pytest.mark.parametrize("page", cases(WITH_EXAMPLES, QUICK), ids=lambda page: page.name)
def test_the_examples_run(page, cli, files, capsys):
    for language, text in examples(page):
        if language == "toml":
            Path("job.toml").write_text(text)
            cli("run", "job.toml")
            assert Path("store/report.html").exists()
        else:
            printed = run_example(language, text, cli, capsys)
            assert language == "sh" or (re.search(r"\d", printed) and "Empty" not in printed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("page", WORKED, ids=lambda page: page.name)
def test_a_worked_example_starts_from_nothing_and_prints_what_it_shows(page, cli, capsys):
    printed = ""
    for language, text in examples(page):
        if language == "toml":
            Path("job.toml").write_text(text)
        elif language == "text":
            assert_shown(text, printed)
        else:
            printed = run_example(language, text, cli, capsys)


@every_page
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    manual = PAGES[0].read_text().split("## Manual")[1]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in manual] == []


def commands(group):
    for name, command in group.commands.items():
        yield name, command
        if isinstance(command, click.Group):
            yield from commands(command)


def test_the_manual_has_every_command_and_no_flag_that_does_not_exist():
    text = "".join(page.read_text() for page in PAGES)
    flags = {"--help"}
    for name, command in commands(main):
        assert re.search(rf"(jaxpv|export|also:|,) {name}\b", text), name
        flags |= {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    assert set(re.findall(r"--[a-z][a-z-]*", text)) <= flags


def test_every_column_and_flag_is_described(cli, files):
    cli("fit", "curves.parquet", "--out", "store")
    cli("trends", "store")
    text = (ROOT / "docs/outputs.md").read_text() + (ROOT / "docs/models.md").read_text()
    names = set(FLAGS)
    for table in ("fits", "trends", "rates", "alerts", "modules", "runs"):
        names |= set(pd.read_parquet(f"store/{table}"))
    names -= set(pd.read_parquet("curves.parquet"))
    stems = {name.removeprefix("measured_").removesuffix("_stderr") for name in names}
    assert {name for name in stems if f"`{name}`" not in text} == set()
