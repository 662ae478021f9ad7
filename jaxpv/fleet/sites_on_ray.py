"""The runner that hands bundles of sites to Ray actors. Each travels with all that it needs."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import JaxpvError
from .on_ray import connected, last_line, refuse_to_starve, sizes
from .resources import Resources


def sites_on_ray(
    resources: Resources, function: Callable[[Any], Any], tasks: Iterator[Any], count: int
) -> Iterator[Any]:
    """The results of a function for each of `count` tasks, as they finish.

    A worker is given a task only once it runs, so one for which there is no room holds none up.
    """
    with connected(str(resources.ray), resources) as ray:
        from .node import Node

        most, cores, _ = sizes(ray, "cpu", resources)
        actor = ray.remote(num_cpus=cores, max_restarts=-1, scheduling_strategy="SPREAD")(Node)
        workers = [actor.remote(cores) for _ in range(min(most, count))]
        try:
            yield from _dispatch(ray, workers, function, tasks, count, resources)
        finally:
            for worker in workers:
                ray.kill(worker)


def _dispatch(
    ray: Any,
    workers: list[Any],
    function: Callable[[Any], Any],
    tasks: Iterator[Any],
    left: int,
    resources: Resources,
) -> Iterator[Any]:
    """Give each idle worker the next task. That of a dead worker goes to whichever is free first."""
    calls: dict[Any, tuple[Any, Any, int]] = {}
    idle, again, progress = list[Any](), list[tuple[Any, int]](), time.monotonic()

    def greet(worker: Any) -> None:
        calls[worker.call.options(max_task_retries=-1).remote(bool, None)] = (worker, None, 0)

    for worker in workers:
        greet(worker)
    while left:
        answers = []
        for call in ray.wait(list(calls), timeout=1)[0]:
            (worker, task, failures), progress = calls.pop(call), time.monotonic()
            try:
                answer = ray.get(call)
            except ray.exceptions.RayError as error:
                if task is None or failures >= resources.retries:
                    raise JaxpvError(
                        f"A worker failed: {last_line(error)} Is the same jaxpv installed on every "
                        "node, and has each the memory for the largest site?"
                    ) from error
                again.append((task, failures + 1))
                greet(worker)
                continue
            if isinstance(answer, JaxpvError):
                raise answer
            idle.append(worker)
            answers += [answer] * (task is not None)
        while idle and (turn := again.pop() if again else (next(tasks, None), 0))[0] is not None:
            worker = idle.pop()
            calls[worker.call.remote(function, turn[0])] = (worker, *turn)
        left -= len(answers)
        yield from answers
        if time.monotonic() - progress > resources.wait_seconds:
            refuse_to_starve(ray, resources, any(task is not None for _, task, _ in calls.values()))
            progress = time.monotonic()
