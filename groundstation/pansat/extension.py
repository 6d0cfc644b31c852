"""Joins the boards to the daemon, for each mission that has `[rf_boards]`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from groundstation.archive.samples import Sample
from groundstation.base.clock import Signal
from groundstation.base.errors import StationError
from groundstation.daemon.base.counts import Point
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.commanding.checks import Proposal
from groundstation.daemon.extension import Extension
from groundstation.daemon.parts import Parts
from groundstation.messages.commands import Check, CheckName, CommandRecord
from groundstation.messages.status import SatelliteStatus
from groundstation.operations.commanding.gate import first_failure
from groundstation.pansat.checkout import Checkout
from groundstation.pansat.policy import run_link_policy
from groundstation.pansat.requests import CheckoutReport, GetRfState, RunCheckout
from groundstation.pansat.rf_state import METRICS, rf_points, rf_state
from groundstation.rf.boards.names import POWER
from groundstation.rf.boards.reported import RfState


class BoardsExtension(Extension):
    """Shows the boards' state, guards cuts in power, and runs the checkout and the link policy."""

    topics = {RfState: ("rf", True)}
    metrics = METRICS

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._is_checking_out = False
        self._may_have_changed = Signal()
        parts.context.publisher.subscribe(self._note_events)

    def checks(self, proposal: Proposal) -> Iterator[Check]:
        """Refuse a cut in power that would leave the satellite too quiet to be heard."""
        mission, order = proposal.mission, proposal.order
        new_dbm = mission.effect(order.name, order.arguments).get(POWER)
        if not mission.rf_boards or new_dbm is None or proposal.is_retry:
            return
        tracking = self.parts.tracker.snapshot()
        link = replace(self.parts.live.of(mission.name).link, mode=proposal.mode)
        look = tracking.look(mission.name)
        budget = tracking.budget(mission.name, look.slant_range_km, link) if look and tracking.is_up(look) else None
        if budget and (drop_db := budget.downlink.power_dbm - new_dbm) > 0:
            margin_db = budget.downlink.margin_db - drop_db
            yield Check(
                CheckName.NEW_POWER, margin_db >= 0, f"the downlink's margin would be {margin_db:.1f} dB", refuses=True
            )

    def add_to_status(self, status: SatelliteStatus) -> SatelliteStatus:
        if not self.parts.live.of(status.name).mission.rf_boards:
            return status
        return replace(status, rf=self._state(status.name))

    def points(self, status: SatelliteStatus) -> Iterable[Point]:
        return rf_points(status.rf) if status.rf else ()

    def services(self) -> Iterator[tuple[str, Service]]:
        settings = self.parts.context.settings
        if names := [each.name for each in settings.satellites if each.mission.rf_boards]:
            yield "boards", Service(lambda: partial(self._publish, names), names)
        if policy := settings.file.policy:
            run = partial(run_link_policy, self.parts, policy.margin_db, lambda: self._is_checking_out)
            yield "policy", Service(lambda: run, policy)

    def routes(self) -> list[Route]:
        return [route(GetRfState, self._get_state), route(RunCheckout, self._run_checkout)]

    def _state(self, name: str) -> RfState:
        return rf_state(self.parts.live.of(name), self.parts.commander.late_verifier.commanded(name))

    def _note_events(self, events: Sequence[Event]) -> None:
        if any(isinstance(e, CommandRecord) or (isinstance(e, Sample) and not e.stored) for e in events):
            self._may_have_changed.fire()

    async def _publish(self, names: list[str]) -> None:
        context = self.parts.context
        shown: dict[str, RfState] = {}
        while True:
            for name in names:
                if (state := self._state(name)) != shown.get(name):
                    context.publisher.publish_state(state)
                    shown[name] = state
            await context.clock.wait(self._may_have_changed)

    async def _get_state(self, operator: str, request: GetRfState) -> RfState:
        return self._state(self.parts.context.settings.satellite(request.satellite, needs="rf_boards").name)

    async def _run_checkout(self, operator: str, request: RunCheckout) -> CheckoutReport:
        satellite = self.parts.context.settings.satellite(request.satellite, needs="rf_boards")
        if held := first_failure(self.parts.commander.exchanger.gate(satellite.mission)):
            raise StationError(f"a checkout needs the gate open, but: {held.detail}")
        if self._is_checking_out:
            raise StationError("a checkout is already under way")
        self._is_checking_out = True
        try:
            return await Checkout(self.parts, satellite, operator).run()
        finally:
            self._is_checking_out = False
