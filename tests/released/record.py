"""Describe the interface of whichever jaxpv is imported, as JSON.

`interface-0.1.json` describes the release abc1b6d, and `interface-0.2.json` the release 82ba1bb. To
make one again, say after adding a section, run this from the root of the repository. Never make it
from later code.

    release=$(mktemp -d) && git archive 82ba1bb | tar -x -C "$release"
    PYTHONPATH="$release" .venv/bin/python -P tests/released/record.py

`comparison.py` says what dicts, lists and `required` mean in a description.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import tempfile
import typing
from contextlib import chdir
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import click
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

import jaxpv
from jaxpv.cli import main

HERE = Path(__file__).resolve().parent
STORE_TABLES = ("fits", "runs", "trends", "rates", "alerts", "modules")
JOB = """
inputs = ["first.parquet", "second.parquet"]
store = "new-store"
trends = true
report = true
simulate.out = "first.parquet"
"""
LATER_TABLES = ("check", "translate")
LATER_JOB = """
inputs = "first.parquet"
store = "store"
check = true
translate.out = "unused.parquet"
"""
# The table of a job spec whose keys a function takes as its ** keywords.
KEYWORDS_OF = {
    "read_curves": "read",
    "convert": "read",
    "calibrate": "read",
    "predict": "read",
    "compare": "fit",
    "tune": "fit",
    "trends": "trends",
    "run": "resources",
}
# Commands that refuse an unknown name, and list the known ones as they do.
LISTINGS = {
    "models": "fit later.parquet --model ?",
    "methods": "fit later.parquet --method ?",
    "objectives": "fit later.parquet --objective ?",
    "quality flags": "plot later.parquet --flag ?",
    "weather models": "calibrate later.parquet --model ?",
    "column roles": "convert later.parquet --out unused.parquet --column ?=voltage",
    "faults": "simulate --out unused.parquet --fault ?=1",
    "windows": "trends store --window ?",
}
ENDINGS = {
    "success": "trends store",
    "missing input": "fit missing.csv",
    "missing store": "trends missing",
    "other settings than the store's": "fit later.parquet --out store --seed 1",
    "unknown flag": "fit later.parquet --no-such-flag",
    "unknown model": "fit later.parquet --model ?",
    "alerts from trends": "trends store --fail-on-alert",
    "alerts from run": "run job.toml --fail-on-alert",
}
# Keys of --json outputs whose own keys are data, such as the names of workers.
COUNTS = {"rejections", "quality_flags", "workers", "notes", "passed_over"}


def invoke(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def output_of(line):
    result = invoke(line)
    if result.exit_code:
        raise RuntimeError(f"jaxpv {line} failed: {result.output}")
    return result.stdout


def names(values):
    """Names whose order does not matter."""
    return dict.fromkeys(sorted(values), True)


def setting(default, missing):
    if default is missing:
        return {"required": True}
    return {"required": False, "default": repr(default)}


def settings_of(kind):
    """The fields of a dataclass or a pydantic model. A default that is a table is only named."""
    if dataclasses.is_dataclass(kind):
        defaults = {
            f.name: f.default_factory() if callable(f.default_factory) else f.default
            for f in dataclasses.fields(kind)
        }
    else:
        defaults = {
            name: dataclasses.MISSING
            if f.is_required()
            else f.get_default(call_default_factory=True)
            for name, f in kind.model_fields.items()
        }
    return {
        name: setting("a table" if is_table(default) else default, dataclasses.MISSING)
        for name, default in defaults.items()
    }


def is_table(value):
    return dataclasses.is_dataclass(value) or hasattr(type(value), "model_fields")


def submodules():
    """Import every module of jaxpv."""
    found = pkgutil.walk_packages(jaxpv.__path__, "jaxpv.")
    return [import_module(module.name) for module in found]


def describe_function(function, keywords):
    """A function's arguments, with the `keywords` that its ** stands for, and its result's fields."""
    signature = inspect.signature(function)
    arguments, positional = {}, []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            arguments = (keywords or {"**": {"required": False}}) | arguments
            continue
        arguments[name] = setting(parameter.default, parameter.empty)
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            arguments[name]["by keyword"] = True
        if parameter.kind is not parameter.KEYWORD_ONLY:
            positional.append(name)
    described = {"arguments": arguments, "positional": positional}
    result = signature.return_annotation
    if isinstance(result, str):
        result = typing.get_type_hints(function)["return"]
    for kind in (result, *typing.get_args(result)):
        if hasattr(kind, "_fields"):
            described["result fields"] = list(kind._fields)
    return described


def describe_command(command):
    """A command's arguments in order, and its flags under each of their spellings."""
    parameters, positional = {}, []
    for parameter in command.params:
        info = parameter.to_info_dict()
        described = {
            "required": parameter.required,
            "type": parameter.type.name.removesuffix(" range"),
            "values": parameter.nargs,
            "default": repr(bool(info["default"]) if info.get("is_flag") else info["default"]),
        }
        if parameter.required:
            del described["default"]
        if parameter.multiple:
            described["repeats"] = True
        if parameter.envvar:
            described["variable"] = parameter.envvar
        if isinstance(parameter.type, click.Choice):
            described["choices"] = names(parameter.type.choices)
        if isinstance(parameter, click.Argument):  # Users know it by its place, not its name.
            positional.append(described)
        else:
            parameters |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], described)
    return {"flags": parameters, "arguments": positional}


def describe_keys(value):
    """The keys of some JSON at every depth. A list stands for its first item."""
    if isinstance(value, list):
        return {"[]": describe_keys(value[0]) if value else {}}
    if isinstance(value, dict):
        return {key: {} if key in COUNTS else describe_keys(item) for key, item in value.items()}
    return {}


def describe_columns(table):
    """Each column's Arrow type, without the spellings that vary with pandas and Parquet."""
    if isinstance(table, pd.DataFrame):
        schema = pa.Schema.from_pandas(table, preserve_index=False)
    else:
        schema = pq.read_schema(table)
    return {f.name: re.sub(r"large_|item: |element: ", "", str(f.type)) for f in schema}


class Interface:
    """Each method in `SECTIONS` describes a part. They work in a copy of the fixtures."""

    SECTIONS = (
        "python",
        "commands",
        "choices",
        "job_spec",
        "exit_statuses",
        "json_outputs",
        "prometheus",
        "store_tables",
        "curve_tables",
        "weather_tables",
        "other_weather_models",
        "research_outputs",
    )

    def __init__(self, folder):
        self.folder = shutil.copytree(HERE / "fixtures-0.1", Path(folder) / "work")
        self.described = {}
        (self.folder / "job.toml").write_text(JOB)

    def describe(self, section):
        if section not in self.described:
            with chdir(self.folder):
                self.described[section] = getattr(self, section)()
        return self.described[section]

    @cached_property
    def spec(self):
        """The spec of a job that has every table, and that has filled `new-store`."""
        return jaxpv.run("job.toml").spec

    def python(self):
        tables = self.job_spec()
        keywords = {name: tables[table] for name, table in KEYWORDS_OF.items()}
        # No public name leads to the simulator's keywords, so its class is sought wherever it is.
        simulator = next(m.Simulator for m in submodules() if hasattr(m, "Simulator"))
        keywords["simulate"] = settings_of(simulator)
        described = {}
        for name in jaxpv.__all__:
            value = getattr(jaxpv, name)
            if inspect.isclass(value) and issubclass(value, Exception):
                bases = names(base.__name__ for base in value.__mro__[1:])
                described[name] = {"bases": bases, "exit_status": value.exit_status}
            elif callable(value):
                hidden = keywords.get(name, {})
                hidden = {key: each | {"by keyword": True} for key, each in hidden.items()}
                described[name] = describe_function(value, hidden)
            else:
                described[name] = {"type": type(value).__name__}
        return described

    def commands(self):
        context = click.Context(main, **main.context_settings)
        commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
        described = {name: describe_command(command) for name, command in commands.items()}
        return described | {
            "jaxpv": describe_command(main),
            "help": names(context.help_option_names),
        }

    def choices(self):
        described = {}
        for kind, line in LISTINGS.items():
            message = invoke(line).output
            listed = re.search(r"(?:one of|Choose from):? (.+?)\.(?:\s|$)", message)
            if not listed:
                raise RuntimeError(f"jaxpv {line} lists no {kind}: {message}")
            described[kind] = names(re.split(r", | or ", listed[1]))
        return described

    def job_spec(self):
        tables = {name: settings_of(type(value)) for name, value in self.spec if is_table(value)}
        return {"top level": settings_of(type(self.spec)), **tables}

    def exit_statuses(self):
        return {ending: invoke(line).exit_code for ending, line in ENDINGS.items()}

    def json_outputs(self):
        lines = ("fit first.parquet --json", "trends store --json", "run job.toml --json")
        described = {line.split()[0]: describe_keys(json.loads(output_of(line))) for line in lines}
        # A job that has nothing new to fit has no medians, so they would depend on what ran before.
        described["run"]["median"] = {}
        exported = json.loads(output_of("export pvlib desoto.parquet"))
        return described | {"export pvlib": describe_keys(exported)}

    def prometheus(self):
        output_of("trends store --prometheus metrics.prom")
        families = text_string_to_metric_families(Path("metrics.prom").read_text())
        return {f.name: {"type": f.type, "labels": names(f.samples[0].labels)} for f in families}

    def store_tables(self):
        store = Path(self.spec.store)
        return {
            name: describe_columns(min(store.glob(f"{name}/*.parquet"))) for name in STORE_TABLES
        }

    def curve_tables(self):
        curves = jaxpv.read_curves("first.parquet")
        simulated = jaxpv.simulate(4, 1.0, per_day=0.35, points=40)
        jaxpv.convert("first.parquet", "converted.parquet")
        tables = {
            "read_curves": curves,
            "convert": "converted.parquet",
            "simulate curves": simulated.curves,
            "simulate truth": simulated.truth,
            "fit": jaxpv.fit(curves),
            "compare": jaxpv.compare(curves[:2], ["de"], runs=2, generations=5),
            "shaded_cell": jaxpv.shaded_cell(curves[:1], curves[:1]),
        }
        return {name: describe_columns(table) for name, table in tables.items()}

    def weather_tables(self):
        sheet = {"module_id": "a", "i_sc": 9.0, "v_oc": 38.0, "i_mp": 8.5, "v_mp": 31.0}
        sheet |= {"alpha_sc": 0.004, "beta_voc": -0.12, "cells_in_series": 60}
        models = jaxpv.calibrate(jaxpv.read_curves("first.parquet"), "desoto")
        predictions = jaxpv.predict(models, "conditions.csv", points=40)
        array = jaxpv.array_curve(models[:1], pd.DataFrame({"irradiance": [1000.0, 400.0]}))
        tables = {
            "calibrate": models,
            "datasheet": jaxpv.datasheet(pd.DataFrame([sheet])),
            "predict": predictions,
            "energy": jaxpv.energy(predictions),
            **{f"array_curve {name}": table for name, table in array._asdict().items()},
        }
        return {name: describe_columns(table) for name, table in tables.items()}

    def other_weather_models(self):
        curves = jaxpv.read_curves("first.parquet")
        laws = ("epam", "pvsyst", "kata")
        return {law: describe_columns(jaxpv.calibrate(curves, law)) for law in laws}

    def research_outputs(self):
        tune = "tune later.parquet --runs 1 --particles 4 --iterations 1 --generations 5 --json"
        lines = (tune, "doctor --curves 4 --device cpu --json")
        return {line.split()[0]: describe_keys(json.loads(output_of(line))) for line in lines}


class SecondInterface(Interface):
    """With what the second release added, and what the first record leaves out."""

    SECTIONS = (
        *Interface.SECTIONS,
        "model_columns",
        "method_options",
        "later_stages",
        "translation",
        "status_output",
        "results",
    )

    def model_columns(self):
        """Each model's fits of no curves. That compiles nothing, but only numbers keep a type."""
        none, described = jaxpv.read_curves("later.parquet")[:0], {}
        for model in self.describe("choices")["models"]:
            fits = jaxpv.fit(none, model, fix={"NsVbi": 54.0} if "recombination" in model else {})
            described[model] = names(fits) | describe_columns(fits.select_dtypes("number"))
        return described

    def method_options(self):
        """What `--option` takes, by the list that comes with the refusal of an unknown name."""
        described = {}
        for method in self.describe("choices")["methods"]:
            for way in (method, f"{method} --as-published"):
                message = invoke(f"fit later.parquet --option ?=1 --method {way}").output
                if "has no option" in message:
                    listed = re.search(r"It has: (.+)\.", message)
                    described[way] = names(listed[1].split(", ") if listed else ())
        return described

    def later_stages(self):
        """Checks and soiling, in a copy of the format 2 store."""
        with chdir(shutil.copytree(HERE / "fixtures-0.2", "second")):
            Path("job.toml").write_text(LATER_JOB)
            spec = next(m.load_spec for m in submodules() if hasattr(m, "load_spec"))("job.toml")
            for table in ("checks", "soiling"):  # They must be written now.
                shutil.rmtree(f"store/{table}")
            jaxpv.trends("store", nameplate="sheets.csv", events="events.csv")
            tables = {name: min(Path("store", name).iterdir()) for name in ("checks", "soiling")}
            fits = pd.read_parquet("store/fits")
            tables["check"] = jaxpv.check(fits, "sheets.csv")
            # Without the kept points there are no steps to fit, which is slow to compile.
            shutil.rmtree("store/_points")
            return {
                "job_spec": {n: settings_of(type(getattr(spec, n))) for n in LATER_TABLES},
                "tables": {name: describe_columns(table) for name, table in tables.items()},
                "check --json": describe_keys(json.loads(output_of("check store --json"))),
            }

    def translation(self):
        curves = jaxpv.read_curves("later.parquet")
        return describe_columns(jaxpv.translate(curves, nameplate="desoto.parquet"))

    def status_output(self):
        """`status --json`, from a stand-in for the cluster."""
        state = SimpleNamespace(value="RUNNING")
        job = SimpleNamespace(submission_id="a", entrypoint="jaxpv run", status=state)
        job.message, job.start_time = "", 0
        with (
            mock.patch("ray.job_submission.JobSubmissionClient") as client,
            mock.patch.dict("os.environ", RAY_AUTH_MODE="disabled"),
        ):
            client.return_value.list_jobs.return_value = [job]
            return describe_keys(
                json.loads(output_of("status --address http://127.0.0.1:9 --json"))
            )

    def results(self):
        """The attributes that results have beside the fields of their tuples."""
        fleet, findings = jaxpv.simulate(4, 1.0, per_day=0.35, points=40), jaxpv.trends("store")
        return {
            "simulate events": names(fleet.events),
            "trends": names(n for n in ("soiling", "open_alerts") if hasattr(findings, n)),
        }


RELEASES = {"0.1": Interface, "0.2": SecondInterface}


def as_text(value, depth=0):
    """JSON with a line for each argument, flag or column."""
    line = json.dumps(value, ensure_ascii=False)
    if (
        not isinstance(value, dict)
        or not value
        or "required" in value
        or (depth > 2 and len(line) < 60)
    ):
        return line
    indent = " " * depth
    items = [
        f"{indent} {json.dumps(key)}: {as_text(item, depth + 1)}" for key, item in value.items()
    ]
    return "{\n" + ",\n".join(items) + f"\n{indent}}}"


if __name__ == "__main__":
    print(f"Describing {jaxpv.__file__}")
    release = jaxpv.__version__.rpartition(".")[0]
    with tempfile.TemporaryDirectory() as scratch:
        interface = RELEASES[release](scratch)
        record = {section: interface.describe(section) for section in interface.SECTIONS}
    (HERE / f"interface-{release}.json").write_text(as_text(record) + "\n", "utf-8")
