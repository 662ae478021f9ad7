"""The environment in which Ray stays on this machine, and the one in which it sends its token."""

import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import UsageError
from ..runtime.process_setup import cache_folder
from .ray_internals import forget_token, held_to_loopback, require_token

TOKEN_CURE = (
    "Put the cluster's token in RAY_AUTH_TOKEN, with RAY_AUTH_MODE unset or token. "
    "If it uses none, set RAY_AUTH_MODE=disabled."
)


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Environment variables that hold for a while, and for processes started meanwhile."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


def token_to_send() -> str:
    """The token from the first place where Ray looks; empty if none, or `RAY_AUTH_MODE=disabled`."""
    mode = os.environ.get("RAY_AUTH_MODE", "").lower()
    if mode not in ("", "token", "disabled"):
        raise UsageError("RAY_AUTH_MODE must be token or disabled. Correct it, or unset it.")
    if mode == "disabled":
        return ""
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    file = Path(named) if named else Path.home() / ".ray" / "auth_token"
    try:
        token = file.read_text().strip()
    except (OSError, UnicodeError):
        token = ""
    if named and not token:  # Ray would abort the process.
        raise UsageError(f"Cannot read a token from {named}. Correct or unset RAY_AUTH_TOKEN_PATH.")
    return token


@contextmanager
def _ray_with(changes: Mapping[str, str]) -> Iterator[None]:
    """Environment variables that hold for Ray, whatever it has read before."""
    shared = "ray" in sys.modules
    import ray  # noqa: F401  What it reads on import must come from the user's environment.

    try:
        with environment(changes):
            forget_token()
            yield
    finally:
        # Only for a caller who may use Ray too: a thread that is still ending aborts the process
        # if it finds no token.
        if shared:
            forget_token()


@contextmanager
def with_token() -> Iterator[str]:
    """In this context Ray sends the `token_to_send`, which is given."""
    token = token_to_send()
    mode = os.environ.get("RAY_AUTH_MODE", "").lower() or ("token" if token else "disabled")
    with _ray_with({"RAY_AUTH_MODE": mode}):
        yield token


@contextmanager
def on_loopback() -> Iterator[None]:
    """Start Ray in this context, and it listens on loopback and asks nothing outside.

    Left alone, a head asks cloud metadata addresses where it runs unless its home folder has a
    cluster file, reports even that usage statistics are off, and binds the machine's outside address.
    """
    with tempfile.TemporaryDirectory(prefix="jaxpv-ray-") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        changes = {
            "HOME": home,
            "USERPROFILE": home,  # Where Python looks on Windows.
            "JAXPV_HOME": os.environ.get("JAXPV_HOME", str(Path.home())),
            "JAX_COMPILATION_CACHE_DIR": cache_folder(),
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
        }
        with _ray_with(changes):
            import ray

            if ray.is_initialized():
                raise UsageError(
                    'This process is already connected to Ray, so ray="local" cannot start its '
                    'own. Call ray.shutdown() first, or use that connection with ray="auto".'
                )
            require_token()
            with held_to_loopback():
                yield
