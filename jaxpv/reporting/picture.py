"""One curve over its references, as SVG. No text of a user's goes into it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .redrawing import Line
from .sweeps import Sweeps

WIDTH, HEIGHT = 720, 430
LEFT, RIGHT, TOP, BOTTOM = 64, 704, 34, 392
"""The plot's edges. Units are half pixels, so that whole numbers are fine enough."""


def _ticks(high: float) -> np.ndarray:
    """Three to six round numbers from 0."""
    power = 10 ** np.floor(np.log10(high / 6))
    step = next(k * power for k in (1, 2, 5, 10, 20) if k * power >= high / 6)
    return np.arange(0, high, step)


def _text(x: float, y: float, words: str, anchor: str = "end", kind: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" class="{kind}">{words}</text>'


def plot(
    lines: Mapping[str, Sequence[Line]], key_points: Line | None, dead: bool, legend: str = ""
) -> str:
    """The SVG element, or nothing if there is no line to give it a scale.

    Args:
        lines: By their class in the style sheet, the last on top.
        key_points: Drawn as dots.
        dead: Whether the class `own` is a line along the voltage axis.
        legend: More SVG.
    """
    dots = np.empty((2, 0)) if key_points is None else key_points
    points = np.hstack([np.zeros((2, 1)), dots, *(one for some in lines.values() for one in some)])
    high = 1.05 * np.nanmax(points, axis=1)
    if not (high > 0).all():
        return ""
    x = lambda volts: LEFT + (RIGHT - LEFT) * volts / high[0]  # noqa: E731
    y = lambda amperes: BOTTOM - (BOTTOM - TOP) * amperes / high[1]  # noqa: E731

    def path(kind: str, drawn: Sequence[Line]) -> str:
        pairs = (map("{:.0f},{:.0f}".format, x(v).tolist(), y(i).tolist()) for v, i in drawn)
        moves = "".join("M" + " ".join(line) for line in pairs)
        return f'<path class="{kind}" d="{moves}"/>' if moves else ""

    volts, amperes = _ticks(high[0]), _ticks(high[1])
    grid = [f"M{x(v):.0f},{TOP}V{BOTTOM}" for v in volts]
    grid += [f"M{LEFT},{y(i):.0f}H{RIGHT}" for i in amperes]
    inside = f"{LEFT} 0 {WIDTH - LEFT} {BOTTOM + 6}"
    parts = [
        f'<path class="grid" d="{"".join(grid)}"/>',
        # An inner svg cuts off what lies outside the first quadrant.
        f'<svg x="{LEFT}" width="{WIDTH - LEFT}" height="{BOTTOM + 6}" viewBox="{inside}">',
        *(path(kind, drawn) for kind, drawn in lines.items()),
        path("own", [np.array([[0, high[0]], [0, 0]])] * dead),
        "</svg>",
        *(f'<circle cx="{x(v):.0f}" cy="{y(i):.0f}" r="7"/>' for v, i in dots.T if v + i > 0),
        *(_text(x(v), HEIGHT - 10, f"{v:g} V", "middle") for v in volts[1:] if x(v) < RIGHT - 20),
        *(_text(LEFT - 6, y(i) + 7, f"{i:g} A") for i in amperes),
    ]
    return (
        f'<svg class="curves" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
        f'aria-label="Current against voltage">{"".join(parts)}{legend}</svg>'
    )


def picture(sweeps: Sweeps) -> str:
    """The `plot` of a checked curve, with its legend."""
    legend = [
        _text(LEFT, 20, "━ " * (sweeps.label != "No curve") + sweeps.label, "start", "own"),
        _text(370, 20, "╍ Expected", "middle", "expected") * (sweeps.expected is not None),
        _text(RIGHT, 20, "━ Neighbours", "end", "neighbours") * bool(sweeps.neighbours),
    ]
    lines = {
        "neighbours": sweeps.neighbours,
        "expected": [] if sweeps.expected is None else [sweeps.expected],
        "own": [] if sweeps.own is None else [sweeps.own],
    }
    return plot(lines, sweeps.key_points, sweeps.label == "No current", "".join(legend))
