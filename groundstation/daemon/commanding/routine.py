"""What the station sends by itself while it is armed: calls for status, and requests for records."""

from groundstation.daemon.commanding.exchange import Rapport
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Contact
from groundstation.messages.commands import Order
from groundstation.operations.records import Spans, next_request

_EAGER_CALLS = 12
_CALLS_IN_TOUCH = 3
_MOST_FRUITLESS_REQUESTS = 24
_TRIES_FOR_A_GAP = 4


def routine_order(
    telemetry: Telemetry, contact: Contact, rapport: Rapport, frames_in_doubt: int, now_s: float
) -> Order | None:
    """`frames_in_doubt` counts those that a hung TNC might still be holding."""
    mission = telemetry.mission
    rules, history = mission.commanding, mission.history
    is_in_touch = telemetry.last_heard_s >= contact.began_s and rapport.missed_calls < _CALLS_IN_TOUCH
    # Records that the satellite names but never gives must not fill the pass with requests.
    is_worth_asking = is_in_touch and rapport.fruitless_requests < _MOST_FRUITLESS_REQUESTS
    if history and is_worth_asking and (missing := telemetry.missing_records(contact.began_s)):
        request = next_request(_gaps_to_ask_for(missing, rapport.fruitless_requests), history.batch)
        names = mission.command(history.command).asked
        return Order(history.command, dict(zip(names, request, strict=True)))
    # Calls that may be piling up grow rarer, so that they last a whole pass without reaching the TNC's limit.
    interval_s = rules.poll_interval_s * max(frames_in_doubt - _EAGER_CALLS + 1, 1)
    is_due = now_s - rapport.last_call_s >= interval_s or 0 < rapport.missed_calls < _EAGER_CALLS
    return Order(rules.poll_command, {}) if rules.poll_command and is_due else None


def _gaps_to_ask_for(missing: Spans, fruitless_requests: int) -> Spans:
    """From the oldest gap on, as that is overwritten first. If it bears no fruit, the others, from the newest back."""
    gaps_given_up = fruitless_requests // _TRIES_FOR_A_GAP
    return missing[-gaps_given_up % len(missing) :]
