"""Estimates the position of a rotator that cannot be read."""

from groundstation.settings.sections import RotatorSection

_SURE_DEG = 1.0


class PositionEstimator:
    """Estimates a rotator's position from its targets and its slew rate.

    At first it may be anywhere, so each axis is followed from both of its limits until the two estimates meet.
    """

    def __init__(self, limits: RotatorSection) -> None:
        self._slew_deg_s = limits.slew_deg_s
        self._axes = [list(limits.azimuth_range_deg), list(limits.elevation_range_deg)]
        self._target: tuple[float, float] | None = None
        self._time_s = 0.0

    def head_for(self, target: tuple[float, float] | None, now_s: float) -> None:
        """Set the rotator's target, or None when it has been stopped."""
        self.position(now_s)
        self._target = target

    def position(self, now_s: float) -> tuple[float, float] | None:
        """Return the estimated position, or None while the rotator could still be in more than one place."""
        reach_deg = (now_s - self._time_s) * self._slew_deg_s
        self._time_s = now_s
        for ends, goal in zip(self._axes, self._target or (), strict=False):
            ends[:] = [each + min(max(goal - each, -reach_deg), reach_deg) for each in ends]
        is_sure = all(high - low <= _SURE_DEG for low, high in self._axes)
        return (self._axes[0][0], self._axes[1][0]) if is_sure else None
