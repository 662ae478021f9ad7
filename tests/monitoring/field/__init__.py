"""Records as hard as the field's, with their truth, made with pvlib and NumPy alone.

made = field.sound_sites("snowy", seed=1)
nights = [made.until(day) for day in (200, 700, 1278)]
figures = field.score.sound([(night, jaxpv.trends(night.table)) for night in nights])
"""

from tests.monitoring.field import score
from tests.monitoring.field.daily import KINDS, plant, sound_sites
from tests.monitoring.field.record import Record
from tests.monitoring.field.sparse import scans, visits

__all__ = ["KINDS", "Record", "plant", "scans", "score", "sound_sites", "visits"]
