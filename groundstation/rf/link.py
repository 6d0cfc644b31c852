"""The link budget, from component tables through the noise cascade (Lahti 1997, appendix F)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Annotated

from pydantic import Field

from groundstation.base.errors import StationError
from groundstation.base.tables import NotNegative, Positive, Table

REFERENCE_K = 290.0
_BOLTZMANN_DBM_HZ_K = 10 * math.log10(1.380649e-23 * 1000)
_LIGHT_M_S = 299_792_458.0
_EARTH_RADIUS_KM = 6378.155

Gain = Annotated[float, Field(ge=-100, le=100)]
Loss = Annotated[float, Field(ge=0, le=100)]


class Stage(Table):
    """One part of a receiver's chain, with its gain and its noise."""

    name: str
    gain_db: Gain
    """The gain, which is negative for a loss."""
    noise_figure_db: Loss | None = None
    """The noise figure. Left out, it equals the loss, as for a passive part."""


Chain = Annotated[tuple[Stage, ...], Field(min_length=1, max_length=24)]


class GroundEnd(Table):
    """The station's side of a link budget."""

    power_w: Positive
    transmit_loss_db: Loss
    antenna_gain_db: Gain
    beam_width_deg: Annotated[float, Field(gt=0, le=360)]
    main_beam_efficiency: Annotated[float, Field(gt=0, le=1)]
    sky_noise_k: NotNegative
    rain_loss_db: Loss
    receiver: Chain


class SpaceEnd(Table):
    """The satellite's side of a link budget."""

    power_dbm: Gain
    transmit_loss_db: Loss
    antenna_gain_db: Gain
    antenna_noise_k: Positive
    receiver: Chain
    bit_error_rate: Annotated[float, Field(ge=1e-12, le=0.1)] = 1e-5
    """The bit error rate allowed over both hops together."""
    other_loss_db: Loss = 1.0
    polarisation_loss_db: Loss = 0.0


@dataclass(frozen=True)
class StageNoise:
    """What one stage of a receiver adds to its noise temperature."""

    name: str
    gain_db: float
    noise_k: float
    contribution_k: float


@dataclass(frozen=True)
class Direction:
    """Every term of one direction's budget."""

    frequency_hz: float
    power_dbm: float
    transmit_loss_db: float
    transmit_gain_db: float
    eirp_dbm: float
    path_loss_db: float
    other_loss_db: float
    pointing_loss_db: float
    polarisation_loss_db: float
    receive_gain_db: float
    received_dbm: float
    antenna_noise_k: float
    receiver_noise_k: float
    system_noise_k: float
    g_over_t_db_k: float
    noise_density_dbm_hz: float
    bit_rate_db_hz: float
    ebn0_db: float
    margin_db: float
    stages: tuple[StageNoise, ...]

    def least_power_dbm(self, margin_db: float) -> float:
        """Return the transmitter power that would leave exactly this margin."""
        return self.power_dbm - self.margin_db + margin_db


@dataclass(frozen=True)
class Budget:
    """Both directions of a link, at one range and data rate."""

    slant_range_km: float
    rate_bps: float
    path_loss_db: float
    required_ebn0_db: float
    uplink: Direction
    downlink: Direction


class Link:
    """The radio link between one station and one satellite."""

    def __init__(self, ground: GroundEnd, space: SpaceEnd, uplink_hz: float, downlink_hz: float) -> None:
        self.ground, self.space = ground, space
        self._uplink_hz, self._downlink_hz = uplink_hz, downlink_hz
        self._ground_stages, self._space_stages = cascade(ground.receiver), cascade(space.receiver)

    def budget(
        self,
        slant_range_km: float,
        rate_bps: float,
        *,
        ground_power_w: float | None = None,
        satellite_power_dbm: float | None = None,
        pointing_error_deg: float = 0.0,
        uplink_rate_bps: float | None = None,
    ) -> Budget:
        """Compute both directions' budgets. The uplink runs at `rate_bps` too, unless it is given its own rate."""
        ground, space = self.ground, self.space
        required_db = required_ebn0_db(space.bit_error_rate)
        pointing_db = pointing_loss_db(pointing_error_deg, ground.beam_width_deg)

        def direction(
            frequency_hz: float,
            rate_bps: float,
            power_dbm: float,
            sender: GroundEnd | SpaceEnd,
            receiver: GroundEnd | SpaceEnd,
            antenna_k: float,
            stages: tuple[StageNoise, ...],
        ) -> Direction:
            eirp_dbm = power_dbm - sender.transmit_loss_db + sender.antenna_gain_db
            path_db = path_loss_db(slant_range_km, frequency_hz)
            losses_db = path_db + space.other_loss_db + pointing_db + space.polarisation_loss_db
            received_dbm = eirp_dbm - losses_db + receiver.antenna_gain_db
            receiver_k = sum(stage.contribution_k for stage in stages)
            density_dbm_hz = _BOLTZMANN_DBM_HZ_K + to_db(antenna_k + receiver_k)
            ebn0_db = received_dbm - density_dbm_hz - to_db(rate_bps)
            return Direction(
                frequency_hz=frequency_hz,
                power_dbm=power_dbm,
                transmit_loss_db=sender.transmit_loss_db,
                transmit_gain_db=sender.antenna_gain_db,
                eirp_dbm=eirp_dbm,
                path_loss_db=path_db,
                other_loss_db=space.other_loss_db,
                pointing_loss_db=pointing_db,
                polarisation_loss_db=space.polarisation_loss_db,
                receive_gain_db=receiver.antenna_gain_db,
                received_dbm=received_dbm,
                antenna_noise_k=antenna_k,
                receiver_noise_k=receiver_k,
                system_noise_k=antenna_k + receiver_k,
                g_over_t_db_k=receiver.antenna_gain_db - to_db(antenna_k + receiver_k),
                noise_density_dbm_hz=density_dbm_hz,
                bit_rate_db_hz=to_db(rate_bps),
                ebn0_db=ebn0_db,
                margin_db=ebn0_db - required_db,
                stages=stages,
            )

        up_dbm = to_dbm(ground.power_w if ground_power_w is None else ground_power_w)
        down_dbm = space.power_dbm if satellite_power_dbm is None else satellite_power_dbm
        up_bps = uplink_rate_bps or rate_bps
        up = direction(self._uplink_hz, up_bps, up_dbm, ground, space, space.antenna_noise_k, self._space_stages)
        down = direction(
            self._downlink_hz, rate_bps, down_dbm, space, ground, antenna_noise_k(ground), self._ground_stages
        )
        return Budget(slant_range_km, rate_bps, down.path_loss_db, required_db, up, down)


def to_db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def from_db(db: float) -> float:
    return math.pow(10, db / 10)


def to_dbm(power_w: float) -> float:
    return to_db(power_w) + 30


def to_watts(power_dbm: float) -> float:
    return from_db(power_dbm - 30)


def slant_range_km(elevation_deg: float, altitude_km: float) -> float:
    """Return the range to a satellite at this elevation and altitude, over a spherical Earth."""
    if not (-10 <= elevation_deg <= 90 and 1 <= altitude_km <= 2e6):
        raise StationError("give an elevation from -10° to 90° and an altitude from 1 to 2,000,000 km")
    along_km = _EARTH_RADIUS_KM * math.sin(math.radians(elevation_deg))
    return math.sqrt(along_km**2 + altitude_km * (altitude_km + 2 * _EARTH_RADIUS_KM)) - along_km


def path_loss_db(range_km: float, frequency_hz: float) -> float:
    return 2 * to_db(4 * math.pi * range_km * 1000 * frequency_hz / _LIGHT_M_S)


def pointing_loss_db(error_deg: float, beam_width_deg: float) -> float:
    """Return the loss for a parabolic main lobe, 3 dB down at half the beam width, with side lobes 25 dB down."""
    return min(12 * (error_deg / beam_width_deg) ** 2, 25.0)


def cascade(stages: Sequence[Stage]) -> tuple[StageNoise, ...]:
    """Return each stage's noise, referred to the antenna by the gain before it."""
    found, gain_before_db = [], 0.0
    for stage in stages:
        figure_db = max(-stage.gain_db, 0) if stage.noise_figure_db is None else stage.noise_figure_db
        noise_k = (from_db(figure_db) - 1) * REFERENCE_K
        found.append(StageNoise(stage.name, stage.gain_db, noise_k, noise_k / from_db(gain_before_db)))
        gain_before_db += stage.gain_db
    return tuple(found)


def antenna_noise_k(ground: GroundEnd) -> float:
    # What misses the main beam sees sky and ground in equal parts.
    spill = (1 - ground.main_beam_efficiency) / 2
    clear_k = (ground.main_beam_efficiency + spill) * ground.sky_noise_k + spill * REFERENCE_K
    return clear_k + (1 - from_db(-ground.rain_loss_db)) * REFERENCE_K


def bit_error_rate(ebn0_db: float) -> float:
    """Return the bit error rate of one hop of coherently detected, differentially encoded BPSK."""
    symbol = math.erfc(math.sqrt(from_db(min(ebn0_db, 60)))) / 2
    return 2 * symbol * (1 - symbol)


@cache
def required_ebn0_db(both_hops_error_rate: float) -> float:
    """Return the Eb/N0 that each hop needs for this bit error rate over the uplink and the downlink together."""

    def undo_pairing(rate: float) -> float:
        # Two hops, and two symbols, each give an error when exactly one of the two is wrong.
        return rate / (1 + math.sqrt(1 - 2 * rate))

    return to_db(NormalDist().inv_cdf(undo_pairing(undo_pairing(both_hops_error_rate))) ** 2 / 2)
