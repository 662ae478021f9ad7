import re
import tomllib
from pathlib import Path

import kubernetes_validate
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from jaxpv.fleet.spec import parse_spec

ROOT = Path(__file__).parents[2]


def test_the_ray_job_has_valid_pods_and_a_valid_spec_that_fits_them():
    config, job = yaml.safe_load_all((ROOT / "cluster" / "rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    (group,) = cluster["workerGroupSpecs"]
    templates = [
        job["spec"]["submitterPodTemplate"],
        cluster["headGroupSpec"]["template"],
        group["template"],
    ]
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "p"}, **t} for t in templates]
    for resource in (config, *pods):
        kubernetes_validate.validate(resource, "1.32", strict=True)
    spec = parse_spec(tomllib.loads(config["data"]["job.toml"]), ROOT, "job.toml")
    limits = group["template"]["spec"]["containers"][0]["resources"]["limits"]
    assert spec.resources.workers == group["replicas"] * int(limits["nvidia.com/gpu"])
    assert spec.resources.cpus_per_worker == int(limits["cpu"])


def test_the_on_premises_file_passes_rays_own_check():
    config = prepare_config(yaml.safe_load((ROOT / "cluster" / "on-premises.yaml").read_text()))
    validate_config(config)
    assert config["max_workers"] == len(config["provider"]["worker_ips"])


def test_the_image_copies_all_that_the_package_needs():
    dockerfile = (ROOT / "cluster" / "Dockerfile").read_text()
    copied = {
        name for line in re.findall(r"^COPY (.*) \S+$", dockerfile, re.M) for name in line.split()
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"pyproject.toml", "jaxpv", project["readme"]} <= copied
    assert all((ROOT / name).exists() for name in copied)
    assert re.search(r"jaxpv\[(\w+)\]", dockerfile)[1] in project["optional-dependencies"]
