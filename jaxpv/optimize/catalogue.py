"""The optimisers that users can name. Each is imported when asked for, as optax is slow to load."""

from importlib import import_module
from typing import Any

OPTIMISERS = {
    "ga": "ga.GeneticAlgorithm",
    "ga-real": "ga_real.RealCodedGA",
    "de": "de.DifferentialEvolution",
    "ade": "ade.AdaptiveDE",
    "pso": "pso.Swarm",
    "pso-random": "pso.RandomInertia",
    "pso-linear": "pso.LinearInertia",
    "pso-constriction": "pso.Constriction",
    "pso-tvac": "pso.TimeVarying",
    "pso-mean": "pso.MeanSwarm",
    "aoa": "aoa.Archimedes",
    "pattern": "pattern.PatternSearch",
    "lbfgs": "gradient.LBFGS",
    "adam": "gradient.Adam",
}
PUBLISHED = ("ga", "de", "ade", "aoa", "pattern", *(n for n in OPTIMISERS if n.startswith("pso")))
"""Those that have a class of the same name in `published.py`."""


def optimiser_class(name: str, as_published: bool = False) -> Any:
    """A dataclass of settings that is an `Optimiser`, with `generations` and `tunable`."""
    module, attribute = OPTIMISERS[name].split(".")
    if as_published and name in PUBLISHED:
        module = "published"
    return getattr(import_module(f".{module}", __package__), attribute)
