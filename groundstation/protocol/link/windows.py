"""The two directions of a connection: the frames that await an acknowledgement, and those behind a gap."""

from collections import deque
from collections.abc import Iterable

from groundstation.protocol.link.terms import MAX_WINDOW, Terms


class SendWindow:
    """The frames that are queued or unacknowledged. Their counts rise without end, and wrap round only on the air."""

    def __init__(self) -> None:
        self._pieces: deque[bytes] = deque()
        """The data of each unacknowledged frame, whether sent or not."""
        self.acknowledged = self.sent = 0
        """V(A) and V(S)."""
        self.acknowledged_bytes = self.waiting_bytes = 0
        self.to_resend: set[int] = set()

    def add(self, data: bytes, info_bytes: int) -> None:
        self._pieces.extend(data[at : at + info_bytes] for at in range(0, len(data), info_bytes))
        self.waiting_bytes += len(data)

    def recut(self, info_bytes: int) -> None:
        """Split the unsent frames for a peer that takes smaller ones. A frame that has been sent must not change."""
        unsent = [self._pieces.pop() for _ in range(len(self._pieces) - (self.sent - self.acknowledged))]
        self._pieces.extend(
            each[at : at + info_bytes] for each in unsent[::-1] for at in range(0, len(each), info_bytes)
        )

    def count_of(self, number: int, modulo: int) -> int | None:
        """Return the count that a peer's N(R) stands for, or None if it is beyond what we have sent."""
        count = self.acknowledged + (number - self.acknowledged) % modulo
        return count if count <= self.sent else None

    def acknowledge(self, count: int) -> bool:
        """Acknowledge every frame before `count`, and return whether any was still unacknowledged."""
        is_progress = count > self.acknowledged
        while self.acknowledged < count:
            size = len(self._pieces.popleft())
            self.to_resend.discard(self.acknowledged)
            self.acknowledged += 1
            self.acknowledged_bytes += size
            self.waiting_bytes -= size
        return is_progress

    def resend(self, counts: Iterable[int]) -> None:
        self.to_resend.update(each for each in counts if self.acknowledged <= each < self.sent)

    def resend_all(self) -> None:
        self.resend(range(self.acknowledged, self.sent))

    def start_over(self) -> None:
        """Reset the counts, for a connection that begins afresh with nothing acknowledged."""
        self.acknowledged = self.sent = 0
        self.to_resend.clear()

    def peek(self, window: int) -> tuple[int, bytes] | None:
        """Return the count and data of the next frame that may be sent, or None."""
        count, held = min(self.to_resend, default=self.sent), self.acknowledged
        is_allowed = count < self.sent or count - held < min(window, len(self._pieces))
        return (count, self._pieces[count - held]) if is_allowed else None

    def note_sent(self, count: int) -> None:
        self.to_resend.discard(count)
        self.sent = max(self.sent, count + 1)


class ReceiveWindow:
    """Puts frames in order. With selective reject it keeps those that come after a gap."""

    def __init__(self) -> None:
        self.expected = 0
        """V(R), counted without end."""
        self.has_gap = False
        self._early: dict[int, bytes] = {}

    def take(self, number: int, info: bytes, terms: Terms) -> bytes:
        """Accept one I frame, and return the data that is now in order."""
        ahead = (number - self.expected) % terms.modulo
        if ahead == 0 or (terms.is_selective and ahead < MAX_WINDOW):
            self._early[self.expected + ahead] = info
        found = []
        while self.expected in self._early:
            found.append(self._early.pop(self.expected))
            self.expected += 1
        self.has_gap = bool(self._early) if terms.is_selective else ahead != 0
        return b"".join(found)

    def missing(self) -> list[int]:
        """Return the counts of the frames that are missing before the latest one held."""
        return [count for count in range(self.expected, max(self._early, default=0)) if count not in self._early]
