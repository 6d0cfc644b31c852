"""What must hold for a command to go: the channel's gate, and the command's own conditions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from groundstation.base.times import DAY_S
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.channel.transmission import Purpose
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.messages.commands import Check, CheckName, Order
from groundstation.mission.encode.encoder import encode
from groundstation.mission.model import Mission, Mode
from groundstation.operations.commanding.gate import telemetry_checks

_COMMAND_BYTES, _HEADER_BYTES = 64, 16
_EXCHANGES_FOR_A_PROVISIONAL_CHANGE = 4


@dataclass(frozen=True)
class Proposal:
    """A command that is about to go in a mode. It is what a mission's extra checks are given."""

    mission: Mission
    order: Order
    mode: Mode
    is_retry: bool = False


ExtraChecks = Callable[[Proposal], Iterable[Check]]


class CommandChecks:
    """Chooses the mode for a command, and gathers every check that it must pass."""

    def __init__(self, context: DaemonContext, channels: Channels, telemetry: Callable[[str], Telemetry]) -> None:
        self._context, self._channels, self._telemetry = context, channels, telemetry
        self._extra: list[ExtraChecks] = []

    def add(self, checks: ExtraChecks) -> None:
        """Have every command pass further checks, which an extension gives."""
        self._extra.append(checks)

    def gate(self, mission: Mission) -> list[Check]:
        """Return the checks that any transmission to this satellite must pass."""
        mode = self.mode_for(mission, None)
        return self._channel_checks(Purpose(mission.name, mode, self.exchange_s(mission, mode, 0)))

    def every(self, proposal: Proposal) -> list[Check]:
        return [*self._channel_checks(self.purpose(proposal)), *self.own(proposal)]

    def own(self, proposal: Proposal) -> Iterator[Check]:
        """Yield the command's own checks, of which a channel knows nothing."""
        mission, order = proposal.mission, proposal.order
        command, ages = mission.command(order.name), self._telemetry(mission.name).ages(self._context.clock.monotonic())
        yield from telemetry_checks(command, command.numbers(order.arguments), ages)
        # A command must not leave the satellite in a mode in which it cannot be reached.
        target = mission.mode_numbered(command.expected(order.arguments).get(mission.commanding.mode_value or ""))
        if target and target != proposal.mode:
            held = self._check_barring(mission, target)
            yield Check(CheckName.NEW_MODE, not held, f"in {target.name} mode: {held.detail}" if held else target.name)
        for checks in self._extra:
            yield from checks(proposal)

    def purpose(self, proposal: Proposal) -> Purpose:
        mission, mode = proposal.mission, proposal.mode
        command = mission.command(proposal.order.name)
        needed_s = self.exchange_s(mission, mode, command.reply_bytes)
        if command.provisional and not proposal.is_retry:
            needed_s *= _EXCHANGES_FOR_A_PROVISIONAL_CHANGE
        elif command.urgent:
            needed_s = mode.upward.air_s(_COMMAND_BYTES)
        size_bytes = len(encode(mission.commanding, command, command.check(proposal.order.arguments)).data)
        needed_s += self.beyond_usual_s(mode, size_bytes)
        may_test_ptt = proposal.is_retry or command.urgent or proposal.order.name == mission.commanding.poll_command
        return Purpose(mission.name, mode, needed_s, command.urgent, command.silences, may_test_ptt=may_test_ptt)

    @staticmethod
    def beyond_usual_s(mode: Mode, payload_bytes: int) -> float:
        """Return how much longer a long command is on the air than `exchange_s` allows for."""
        return max(mode.upward.air_s(_HEADER_BYTES + payload_bytes) - mode.upward.air_s(_COMMAND_BYTES), 0.0)

    def exchange_s(self, mission: Mission, mode: Mode, reply_bytes: int) -> float:
        """Return the time from giving the TNC a command to the latest that its answer may end."""
        delays_s = mission.commanding.turnaround_s + self._channels.to(mission.name, mode).entry.reply_allowance_s
        return mode.upward.air_s(_COMMAND_BYTES) + mode.air_s(reply_bytes) + delays_s

    def mode_for(self, mission: Mission, order: Order | None) -> Mode:
        """Return the mode last reported. If the gate bars it, polls and urgent commands try the fallback mode."""
        telemetry, first = self._telemetry(mission.name), mission.modes[0]
        present = telemetry.link.mode or first
        if not order or not (order.name == mission.commanding.poll_command or mission.command(order.name).urgent):
            return present
        if present == first or (held := self._check_barring(mission, present)) is None:
            return present
        if self._channels.can_choose_mode(mission):
            return first
        # The modem chooses the mode, so go by the last report unless it is in doubt, and never risk the power cap.
        is_old = telemetry.value_since(mission.commanding.mode_value, self._context.clock.monotonic() - DAY_S) is None
        return first if (is_old or telemetry.has_change_pending) and held.name != CheckName.POWER else present

    def _channel_checks(self, purpose: Purpose) -> list[Check]:
        return self._channels.to(purpose.satellite, purpose.mode).checks(purpose)

    def _check_barring(self, mission: Mission, mode: Mode) -> Check | None:
        """Return the check that rules this mode out, leaving aside those that would hold any transmission."""
        has_channel = self._channels.to(mission.name, mode).entry.device is not None
        barring = (CheckName.POWER, CheckName.UPLINK_MARGIN) if has_channel else (CheckName.TNC,)
        # A waiver lets a frame go, but does not make the satellite reachable in that mode.
        checks = (each for each in self._channel_checks(Purpose(mission.name, mode, 0)) if each.name in barring)
        return next((each for each in checks if each.overridden or not each.ok), None)
