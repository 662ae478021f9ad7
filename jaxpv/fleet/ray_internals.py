"""The private names of Ray that jaxpv needs. Without one of them, it refuses to use Ray."""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ..errors import JaxpvError

KNOWN_RAY = "ray[default]>=2.52,<2.62"
VERSION_CURE = (
    f'Install a Ray that jaxpv knows, with pip install "{KNOWN_RAY}", or run without Ray.'
)
_CONSTANTS = "ray._private.ray_constants"


def _refusal(aim: str, reason: object) -> JaxpvError:
    version = import_module("ray").__version__
    return JaxpvError(f"jaxpv cannot make Ray {version} {aim} ({reason}). {VERSION_CURE}")


@contextmanager
def _needed_to(aim: str) -> Iterator[None]:
    """Refuse if a name has gone, or takes other arguments."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise _refusal(aim, error) from error


def forget_token() -> None:
    """Have Ray read its mode and token again, which it otherwise does once in a process."""
    if import_module("ray").is_initialized():  # The caller's own connection keeps its settings.
        return
    with _needed_to("use its token"):
        core = import_module("ray._raylet")
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()


def require_token() -> None:
    """Refuse unless Ray itself says that it will ask for a token."""
    with _needed_to("use its token"):
        core = import_module("ray._raylet")
        if core.get_authentication_mode() != core.AuthenticationMode.TOKEN:
            raise _refusal("use its token", "it ignores RAY_AUTH_MODE")


@contextmanager
def _switched_off(constant: str, aim: str) -> Iterator[None]:
    """Change for a while a setting that Ray took from the environment when it was imported."""
    with _needed_to(aim):
        constants: Any = import_module(_CONSTANTS)
        before = getattr(constants, constant)
    setattr(constants, constant, False)
    try:
        yield
    finally:
        setattr(constants, constant, before)


@contextmanager
def held_to_loopback() -> Iterator[None]:
    """In this context, Ray takes a loopback address for this machine's."""
    aim = "stay on this machine"
    with _switched_off("ENABLE_RAY_CLUSTER", aim):
        with _needed_to(aim):
            address = import_module("ray.util").get_node_ip_address()
        if address != "localhost" and not ipaddress.ip_address(address).is_loopback:
            raise _refusal(aim, f"it would listen on {address}")
        yield


@contextmanager
def without_uv_upload() -> Iterator[None]:
    """Under `uv run`, Ray would upload the working folder and have uv start each worker in it."""
    with _switched_off("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "leave the working folder alone"):
        yield
