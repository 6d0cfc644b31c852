"""The framer of each framing that the modem has, built from the rows of `protocol/framing.py`."""

import pkgutil

from groundstation.modem.framers.framer import Framer
from groundstation.protocol.framing import FRAMINGS

FRAMERS: dict[str, Framer] = {
    name: pkgutil.resolve_name(row.framer)(**row.framer_options) for name, row in FRAMINGS.items() if row.framer
}
