"""A radio's PTT as tests see it: the real rigctld, and a relay before it that can be slow or refuse."""

import socket
import threading
import time
from contextlib import suppress

import psutil


def is_keyed(rigctld):
    """A connection that rigctld drops without an answer says nothing of the PTT, so it asks again."""
    for _ in range(20):
        with suppress(ConnectionResetError), socket.create_connection(("127.0.0.1", rigctld.port), 5) as connection:
            connection.sendall(b"t\n")
            if answer := connection.recv(99):
                return int(answer) != 0
    raise ConnectionError("rigctld does not answer")


def child(parent, name):
    for each in psutil.Process(parent.process.pid).children(recursive=True):
        with suppress(psutil.Error):
            if f"groundstation.modem.{name}" in each.cmdline():
                return each


class Relay:
    """It passes each line on after `delay_s`, even if its sender has gone by then, as a busy rigctld would."""

    def __init__(self, rigctld):
        self._listener, self._rigctld = socket.create_server(("127.0.0.1", 0)), rigctld
        self.port = self._listener.getsockname()[1]
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.delay_s, self.unkeyings_to_refuse, self.connections, self.lines = 0, 0, 0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                self.connections += 1
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._rigctld.port)) as rig:
            for line in client.makefile("rb"):
                self.lines.append(line.decode().strip("+\\\n"))
                time.sleep(self.delay_s)
                if line.endswith(b"set_ptt 0\n") and self.unkeyings_to_refuse:
                    self.unkeyings_to_refuse -= 1
                    client.sendall(b"set_ptt: 0\nRPRT -5\n")
                else:
                    rig.sendall(line)
                    client.sendall(rig.recv(4096))
