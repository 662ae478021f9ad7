"""The device of the process that drives a job."""

from .resources import Resources


def driver_device(device: str, resources: Resources) -> str:
    """The job's device, except on Ray, whose GPUs belong to its workers. A head often has none."""
    return "cpu" if resources.ray and device in ("auto", "gpu") else device
