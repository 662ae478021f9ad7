"""Every kernel lowers for CUDA, in the shapes and precisions that a GPU would get."""

import ast
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.circuits.models import MODELS
from jaxpv.monitoring.peers.channels import at_stc
from jaxpv.optimize.catalogue import OPTIMISERS
from jaxpv.research import doctor
from jaxpv.runtime import device
from jaxpv.runtime.kernels import Build
from tests.fitting import cell_by_cell
from tests.support import DESOTO, LAWS, MODULE, SQ175, cases, in_weather, make_curves, model_table

HOST_TRAFFIC = re.compile(
    r"@\w*callback|stablehlo\.(infeed|outfeed|send|recv)|_placement|MoveToHost"
)
OUTPUTS = {}


def lower(kernel, *arguments):
    exported = jax.export.export(kernel, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert not exported.ordered_effects and not exported.unordered_effects
    text = exported.mlir_module()
    assert not HOST_TRAFFIC.search(text)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*xf32>.*", text)
    assert all("HIGHEST" in product and "DEFAULT" not in product for product in products)
    return exported, text


def test_the_check_notices_a_callback_inside_a_loop():
    def step(_, x):
        return jax.pure_callback(np.sin, x, x)

    def loop(body):
        return jax.jit(lambda x: jax.lax.fori_loop(0, 3, body, x))

    lower(loop(lambda _, x: jax.numpy.sin(x)), np.float32(1))
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lower(loop(step), np.float32(1))


def test_a_kernel_s_float32_products_ask_for_full_precision_and_the_check_notices():
    def square(_, x):
        return x @ x

    x = np.ones((2, 3, 3), np.float32)
    with jax.default_matmul_precision("tensorfloat32"):
        kernel = device.compiled(square, (), "gpu", Build()).jitted
        assert "dot_general" in lower(kernel, None, (x,))[1]
    with pytest.raises(AssertionError):
        lower(jax.jit(square), None, x)


@pytest.fixture
def on_paper(monkeypatch):
    """Lower each kernel for CUDA. Those named in the set that this gives are not also run.

    They return ones and never converge, so their callers go on to try everything they have.
    """
    really, skipped = device.Device.map, set()

    def lowering(
        self, function, static, shared, *rows, work, rough=False, build=Build(), most=None
    ):
        def shape(array, leading=None):
            array = np.asarray(array)
            kind = np.float32 if rough and array.dtype.kind == "f" else array.dtype
            return jax.ShapeDtypeStruct(
                (leading, *array.shape[1:]) if leading else array.shape, kind
            )

        key = (function, static, rough)
        if key not in OUTPUTS:
            size = max(1, device.GPU_POINTS // work)
            arguments = jax.tree.map(shape, shared), jax.tree.map(lambda a: shape(a, size), rows)
            with jax.enable_x64(not rough):
                exported, text = lower(
                    device.compiled(function, static, "gpu", build).jitted, *arguments
                )
            assert not (rough and "xf64>" in text)
            OUTPUTS[key] = exported.out_tree.unflatten(exported.out_avals)
        if function.__name__ not in skipped:
            return really(self, function, static, shared, *rows, work=work, build=build, most=most)
        count = len(jax.tree.leaves(rows)[0])
        fill = {"f": 1.0, "i": 1, "b": False}
        return jax.tree.map(
            lambda out: np.full((count, *out.shape[1:]), fill[out.dtype.kind]), OUTPUTS[key]
        )

    monkeypatch.setattr(device.Device, "map", lowering)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield skipped


FITTING = {"analytic_start", "scattered_starts", "_descend", "_search", "assess"}
FITTING |= {"first_pass", "second_pass"}
WEATHER = {"descend", "errors", "spread", "search", "_coordinates", "_physical", "_operate"}


@pytest.mark.parametrize(
    "method",
    cases(["auto", *OPTIMISERS], ["auto", "ga", "de", "ade", "pso", "aoa", "pattern", "lbfgs"]),
)
def test_every_method(on_paper, method):
    on_paper |= FITTING
    jaxpv.fit(make_curves(), method=method, precision="mixed")


def test_the_published_start(on_paper):
    on_paper |= {"senturk_start"}
    jaxpv.fit(make_curves(), method="lm", as_published=True, precision="mixed")


def test_every_objective(on_paper):
    on_paper |= FITTING
    for objective in ("residual", "power", "huber"):
        jaxpv.fit(make_curves(), method="lm", objective=objective, precision="mixed")


@pytest.mark.parametrize("name", cases(MODELS, usual=["bishop", "single_diode_recombination"]))
def test_every_model(on_paper, name):
    on_paper |= FITTING
    fix = {"NsVbi": 54} if "recombination" in name else {}
    jaxpv.fit(make_curves(), name, fix=fix, precision="mixed")
    values = {p.name: np.ones(4) for p in MODELS[name].parameters}
    for solve in (jaxpv.i_from_v, jaxpv.v_from_i):
        with jax.enable_x64(True):
            lower(jax.jit(lambda p, f=solve: f(p["nNsVth"], name, **p)), values)


@pytest.mark.parametrize("law", cases(LAWS, usual=["epam"]))
def test_the_weather_models(on_paper, law):
    on_paper |= WEATHER
    jaxpv.calibrate(in_weather(law), law, cells_in_series=60)
    jaxpv.predict(model_table(law), pd.DataFrame({"irradiance": [800], "temp_cell": 40}))


def test_groups_of_substrings(on_paper):
    on_paper |= {"regression", "descend", "assess"}
    jaxpv.fit(cell_by_cell.modules(1, 0), "substrings", precision="mixed")


def test_a_matrix(on_paper):
    on_paper |= WEATHER | {"fit_key_points"}
    weather = pd.DataFrame({"irradiance": [200, 600, 1000] * 2, "temp_cell": [25] * 3 + [50] * 3})
    points = pvlib.pvsystem.singlediode(
        *pvlib.pvsystem.calcparams_desoto(*weather.T.values, **DESOTO)
    )
    jaxpv.calibrate(
        weather.join(points[["i_sc", "v_oc", "i_mp", "v_mp"]]), "pvsyst", cells_in_series=60
    )


def test_the_rest(on_paper):
    on_paper |= WEATHER | {"_solve", "_with_slopes", "_solved"}
    on_paper |= {"_power", "_sweep", "_stepped_sweep"}
    jaxpv.calibrate(in_weather("epam"), "epam", method="pattern")
    jaxpv.datasheet(pd.DataFrame([SQ175]))
    jaxpv.simulate(4, 0.1, shading=0.5)
    runner = device.find_devices()[0]
    at_stc(np.ones((1, 6)), np.ones(3))
    runner.map(doctor._solved, (), None, np.ones((1, 9)), np.array([[*MODULE.values()]]), work=9)


def test_no_kernel_was_left_out():
    if not OUTPUTS:
        pytest.skip("it needs the tests above")
    named = set()
    for path in Path(jaxpv.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and any(k.arg == "work" for k in call.keywords):
                named.add(ast.unparse(call.args[0]).rpartition(".")[2])
    assert len(named) > 12
    assert (named - {"function", "program"}) | {"first_pass", "second_pass"} <= {
        function.__name__ for function, _, _ in OUTPUTS
    }
