"""The framings, by the names that missions give them."""

from groundstation.modem.framers.ax100 import Ax100
from groundstation.modem.framers.framer import Framer
from groundstation.modem.framers.hdlc import Hdlc

FRAMERS: dict[str, Framer] = {
    "ax25": Hdlc(is_scrambled=False),
    "ax25-g3ruh": Hdlc(is_scrambled=True),
    "ax100-golay": Ax100(has_golay=True),
    "ax100-rs": Ax100(has_golay=False),
}
