"""A new table compiles nothing, whatever its curves' lengths within a padded width."""

import jax
import pandas as pd
import pytest

import jaxpv
from jaxpv.runtime import kernel_cache
from tests.support import SQ175, make_curves, model_table


@pytest.fixture
def compiled(monkeypatch):
    """What has been compiled, or fetched from a cache in place of that: a kernel or any other."""
    names, kept = [], kernel_cache.kept

    def note_kernel(compile, parts, *rest):
        names.append(parts[0].__name__)
        return kept(compile, parts, *rest)

    def note_any(event, seconds, **about):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(about.get("fun_name"))

    monkeypatch.setattr(kernel_cache, "kept", note_kernel)
    jax.monitoring.register_event_duration_secs_listener(note_any)
    jax.jit(lambda x: x)(1)
    assert names
    yield names
    jax.monitoring.unregister_event_duration_listener(note_any)


@pytest.mark.parametrize(
    ("options", "counts"),
    [({}, [1, 2, 17, 64]), ({}, [65, 1, 18, 1000]), ({"method": "de"}, [1, 2, 17, 20])],
)
def test_a_fit_of_a_new_table(compiled, nothing_to_borrow, options, counts):
    jaxpv.fit(make_curves(count=counts[0], noise=0.002), **options)
    compiled.clear()
    for count, points in zip(counts, [33, 47, 63, 64], strict=True):
        curves = make_curves(count=count, points=points, noise=0.002, temp_cell=20 + points)
        assert (jaxpv.fit(curves, seed=points, **options)["status"] == "ok").all()
    assert compiled == []


def test_small_tables_share_a_program_whatever_their_curves_lengths(compiled, nothing_to_borrow):
    jaxpv.fit(make_curves(points=20, noise=0.002))
    compiled.clear()
    for count, points in [(3, 60), (20, 100), (40, 200), (5, 250)]:
        jaxpv.fit(make_curves(count=count, points=points, noise=0.002))
    assert compiled == []


@pytest.mark.parametrize(
    "compute",
    [
        lambda rows: jaxpv.datasheet(pd.DataFrame([SQ175] * rows)),
        lambda rows: jaxpv.predict(
            model_table("desoto"), pd.DataFrame({"irradiance": [800] * rows, "temp_cell": 40})
        ),
    ],
    ids=["datasheet", "predict"],
)
def test_other_work_on_a_new_table(compiled, compute):
    compute(1)
    compiled.clear()
    assert [len(compute(rows)) for rows in (2, 9)] == [2, 9] and compiled == []
