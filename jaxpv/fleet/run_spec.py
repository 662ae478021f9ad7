"""`jaxpv.run`: every stage of a job spec."""

import os
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..data.location import exists, inside
from ..store.compaction import compact
from ..store.result_files import save_table, save_text
from ..store.tables import Store
from .driver import driver_device
from .job import Job
from .spec import JobSpec, TranslateSettings, load_spec
from .summary import Summary

if TYPE_CHECKING:
    from ..monitoring.analysis import Findings


class Done(NamedTuple):
    """What a job did: its fits, and any findings and report."""

    spec: JobSpec
    summary: Summary
    findings: "Findings | None" = None
    report: str | None = None


def _translate(spec: JobSpec, settings: TranslateSettings, device: str) -> None:
    from ..calibration.translation.translate import translate
    from ..readers.read_curves import read_curves

    options = asdict(settings)
    out = options.pop("out")
    curves = read_curves(spec.inputs, **asdict(spec.read))
    save_table(translate(curves, device=device, **options), out, options)


def run(
    job: str | os.PathLike[str] | JobSpec,
    *,
    overwrite: bool = False,
    device: str | None = None,
    **resources: Any,
) -> Done:
    """Run a job spec's stages, each only as far as its inputs have changed.

    Args:
        job: The path of a TOML spec.
        overwrite: Replace what the store holds.
        device: Takes the place of the spec's `[fit] device`, which serves every stage. On Ray it
            is the device of the workers that fit, and the other stages run on the CPU.
        **resources: Keys of `[resources]` that take the place of the spec's, such as `ray="local"`.

    Returns:
        A record of the `spec` as it was read, a `summary` of the fits, the `findings` of
        `jaxpv.trends` and the path of the `report`. The last two are None without their stages.
    """
    spec = job if isinstance(job, JobSpec) else load_spec(job)
    chosen = replace(spec.resources, **{name: value for name, value in resources.items() if value})
    fitting = replace(spec.fit, device=device or spec.fit.device)
    here = driver_device(fitting.device, chosen)
    if spec.simulate and not exists(spec.simulate.out):
        from ..simulation.simulator import Simulator

        options = asdict(spec.simulate)
        out = options.pop("out")
        Simulator(device=here, **options).save(out)
    summary = Job(
        spec.inputs, spec.store, fitting, spec.read, chosen, overwrite or spec.overwrite
    ).run()
    store = Store(spec.store)
    if spec.compact and store.files("fits"):
        compact(spec.store)
    if spec.translate:
        _translate(spec, spec.translate, here)
    if (spec.check or spec.trends or spec.report) and store.files("fits"):
        from ..runtime.device import find_devices

        find_devices(here)  # If a stage started JAX for the CPU first, it would leave the GPU out.
    stage = spec.trends
    nameplate = stage.nameplate if stage else None
    if spec.check and store.files("fits"):
        from ..monitoring.check import check

        check(spec.store, spec.check.nameplate or nameplate, device=here)
    if not (spec.trends or spec.report) or not store.files("fits"):
        return Done(spec, summary)

    from ..monitoring import analysis, summaries
    from .trends import runner_for

    settings, events = (stage.settings(), stage.events) if stage else (None, None)
    findings = analysis.current_findings(
        store, settings, nameplate, events, runner_for(chosen), here
    )
    if not spec.report:
        return Done(spec, summary, findings)
    page = spec.report.out or inside(spec.store, "report.html")
    if store.newer("modules", page) or store.newer("checks", page):
        from ..reporting.page import report

        report(spec.store, page, device=here)
    if spec.report.prometheus:
        save_text(summaries.prometheus(findings), spec.report.prometheus)
    return Done(spec, summary, findings, page)
