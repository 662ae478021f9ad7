"""What jaxpv does if Ray changes. `ray.init` is replaced, so no Ray is started."""

import ntpath
import os
import tomllib
from pathlib import Path

import pytest
import ray
from ray import _raylet
from ray._private import ray_constants, worker
from ray._private.runtime_env import uv_runtime_env_hook

from jaxpv.errors import JaxpvError
from jaxpv.fleet.on_ray import connected
from jaxpv.fleet.ray_internals import KNOWN_RAY
from jaxpv.fleet.resources import Resources


@pytest.fixture(autouse=True)
def starts(monkeypatch):
    """For each start, the runtime environment that Ray would make under `uv run`."""
    made = []
    monkeypatch.delenv("RAY_ENABLE_UV_RUN_RUNTIME_ENV", raising=False)
    monkeypatch.setattr(uv_runtime_env_hook, "_get_uv_run_cmdline", lambda: ["uv", "run"])
    monkeypatch.setattr(uv_runtime_env_hook, "hook", lambda _: {"working_dir": "."})
    monkeypatch.setattr(
        ray, "init", lambda *_, **__: made.append(worker._maybe_modify_runtime_env({}, True))
    )
    monkeypatch.setattr(ray, "shutdown", lambda: None)
    return made


def connect(address="local"):
    with connected(address, Resources()):
        pass


@pytest.mark.parametrize(
    "owner, name, changed",
    [
        (_raylet, "Config", None),
        (_raylet, "AuthenticationTokenLoader", None),
        (_raylet, "get_authentication_mode", None),
        (_raylet, "get_authentication_mode", lambda: _raylet.AuthenticationMode.DISABLED),
        (ray_constants, "ENABLE_RAY_CLUSTER", None),
        (ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", None),
        (ray.util, "get_node_ip_address", lambda: "192.0.2.1"),
    ],
)
def test_a_changed_ray_is_refused_with_the_cure(monkeypatch, starts, owner, name, changed):
    monkeypatch.setattr(owner, name, changed) if changed else monkeypatch.delattr(owner, name)
    before = dict(os.environ)
    with pytest.raises(JaxpvError, match="pip install"):
        connect()
    assert not starts and dict(os.environ) == before


def test_the_cure_names_the_versions_that_are_required():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert KNOWN_RAY in project["project"]["dependencies"]


def test_the_working_folder_is_uploaded_only_on_request(monkeypatch, starts):
    connect()
    connect("127.0.0.1:1")
    monkeypatch.setenv("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "1")
    connect()
    connect("127.0.0.1:1")
    assert starts == [{}, {}, {}, {"working_dir": "."}]


def test_rays_home_moves_on_windows_too():
    with connected("local", Resources()):
        assert Path(ntpath.expanduser("~/ray_bootstrap_config.yaml")).exists()


def test_a_failed_start_does_not_blame_the_token(monkeypatch):
    def full(*_, **__):
        raise OSError("No space left.")

    monkeypatch.setattr(ray, "init", full)
    with pytest.raises(JaxpvError, match="No space left") as refusal:
        connect()
    assert "token" not in str(refusal.value).lower()
