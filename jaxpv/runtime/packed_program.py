"""A compiled program as bytes, which any device of the same kind can load."""

import io
import pickle
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize


def kind_of(device: Any) -> tuple[Any, ...]:
    """What two devices must have in common to run the same program."""
    chip = (getattr(device, name, None) for name in ("compute_capability", "core_count"))
    return (device.client.platform_version, device.device_kind, *chip)


def pack(program: Any, device: Any) -> bytes:
    """A program that was compiled for `device`."""
    return pickle.dumps((device.id, *serialize(program)))


class _Mover(pickle.Unpickler):
    """Reads what JAX has serialised, with one device in the place of another.

    JAX's public loader insists on the first device. Its own cache moves a program as this does.
    """

    def __init__(self, program: bytes, device: Any) -> None:
        super().__init__(io.BytesIO(program))
        self.device = device

    def persistent_load(self, pid: Any) -> Any:
        from jaxlib import xla_client

        if pid[0] != "exec":
            return {"device": self.device, "client": self.device.client}[pid[0]]
        options = xla_client.CompileOptions()
        options.device_assignment = xla_client.DeviceAssignment.create(np.array([[self.device.id]]))
        return self.device.client.deserialize_executable(
            pid[1], xla_client.DeviceList((self.device,)), options
        )


def unpack(data: bytes, device: Any) -> Any:
    """The program, loaded on `device`."""
    origin, program, inputs, outputs = pickle.loads(data)
    if origin == device.id:
        return deserialize_and_load(program, inputs, outputs, device.client, [device])
    # Later versions of JAX begin with the format's number, and end with the program's constants.
    parts = [part for part in _Mover(program, device).load() if type(part) is not int]
    unloaded, arguments, no_keywords = parts[:3]
    constants = parts[3] if len(parts) > 3 else []
    return jax.stages.Compiled(
        unloaded.load(), constants, inputs.unflatten(arguments), outputs, no_kwargs=no_keywords
    )
