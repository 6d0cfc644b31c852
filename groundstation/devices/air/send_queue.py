"""Asks the kernel how many of the bytes written to a connection the other end has yet to read.

KISS has no acknowledgement, and a write still succeeds long after a TNC has hung.
"""

import fcntl
import socket
import struct
import termios
from contextlib import suppress

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _REQUEST = 4, 20, 1
_ANY = 0xFFFF_FFFF
_HEADER = struct.Struct("=IHHII")
# In Linux's `inet_diag_msg`: family, state, timer, retransmissions, the socket's id, and its expiry come first.
_RECEIVE_QUEUE_OFFSET = _HEADER.size + 4 + 48 + 4


def unsent_bytes(descriptor: int) -> int:
    """Return how many bytes a serial port has not clocked out, or a TCP peer has not acknowledged."""
    try:
        return int(struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0])
    except OSError:
        return 0


def unread_by_local_peer(connection: socket.socket) -> int | None:
    """Return how many bytes lie unread in the peer's socket, or None if it is remote or the kernel will not say."""
    with suppress(OSError, AttributeError, struct.error):
        family, far, near = connection.family, connection.getpeername(), connection.getsockname()
        addresses = (socket.inet_pton(family, each[0]) for each in (far, near))
        request = struct.pack("=BBxxI", family, socket.IPPROTO_TCP, _ANY)
        request += struct.pack(">HH16s16s", far[1], near[1], *addresses) + struct.pack("=III", 0, _ANY, _ANY)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG) as kernel:
            kernel.send(_HEADER.pack(_HEADER.size + len(request), _SOCK_DIAG_BY_FAMILY, _REQUEST, 0, 0) + request)
            reply = kernel.recv(1024, socket.MSG_DONTWAIT)
        # With no such connection here, the kernel may answer for a listener on the same port, which has no peer.
        _, peer_port = struct.unpack_from(">HH", reply, _HEADER.size + 4)
        if _HEADER.unpack_from(reply)[1] == _SOCK_DIAG_BY_FAMILY and peer_port == near[1]:
            return int(struct.unpack_from("=I", reply, _RECEIVE_QUEUE_OFFSET)[0])
    return None
