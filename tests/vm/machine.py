"""The virtual machine: no network, a serial port, a sound card, and a socket for a USB adapter."""

import json
import shlex
import signal
import socket
from contextlib import suppress

from tests.support.programs import eventually, need
from tests.vm.image import OFFLINE, build_disk


class Machine:
    def __init__(self, lab, tnc_port):
        self.lab, self.folder, self.tnc_port = lab, lab.folder, tnc_port
        self.kernel, self.ram_disk = build_disk(self.folder / "disk")
        self.switch_on()

    def switch_on(self):
        folder = self.folder
        for name in ("agent", "monitor"):
            (folder / name).unlink(missing_ok=True)
        options = f"""
            -accel tcg,thread=multi -cpu Nehalem -smp 2 -m 3G -nic none -display none -no-reboot
            -kernel {self.kernel} -initrd {self.ram_disk} -drive file={folder}/disk,format=raw,if=virtio
            -append "root=/dev/vda console=ttyS0 mitigations=off systemd.wants=agent.service"
            -serial file:{folder}/console.log -serial tcp:127.0.0.1:{self.tnc_port},reconnect=1,nodelay=on
            -device virtio-serial -device virtserialport,chardev=agent,name=agent
            -chardev socket,id=agent,path={folder}/agent,server=on -monitor unix:{folder}/monitor,server=on,wait=off
            -device qemu-xhci -device virtio-rng
            -audiodev none,id=sound -device intel-hda -device hda-duplex,audiodev=sound
        """
        self.qemu = self.lab.run(need("qemu-system-x86_64"), *shlex.split(options))
        self.agent = eventually(lambda: self._connect("agent")).makefile("rwb")
        assert json.loads(self.agent.readline()) == {"ready": True}
        self.run("systemctl is-system-running --wait", check=False)

    def _connect(self, name):
        connection = self.lab.enter_context(socket.socket(socket.AF_UNIX))
        connection.settimeout(1200)
        connection.connect(str(self.folder / name))
        return connection

    def attempt(self, script, user=None):
        if user:
            script = f"runuser -l {user} -c {shlex.quote(script)}"
        self.agent.write(json.dumps({"script": script, "environment": OFFLINE | {"HOME": "/root"}}).encode() + b"\n")
        self.agent.flush()
        return json.loads(self.agent.readline())

    def run(self, script, user=None, check=True):
        done = self.attempt(script, user)
        if check and done["code"]:
            log = self.attempt("journalctl -b -n 80 -o short-monotonic -u 'groundstation*'")["out"]
            raise AssertionError(f"{script}\n{done['out'][-3000:]}{done['err'][-3000:]}\n{log}")
        return done["out"]

    def json(self, arguments, user=None):
        return json.loads(self.run(f"groundstation {arguments} --json", user))

    def read(self, path):
        return self.run(f"cat {path}")

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} > {path}")

    def plug_in_usb_adapter(self):
        with self._connect("monitor") as monitor:
            for line in (
                "",
                f"chardev-add socket,id=usb,host=127.0.0.1,port={self.tnc_port},reconnect=1,nodelay=on\n",
                "device_add usb-serial,chardev=usb,always-plugged=on\n",
            ):
                monitor.sendall(line.encode())
                said = b""
                while not said.endswith(b"(qemu) "):
                    said += monitor.recv(4096)
                assert b"Error" not in said, said

    def reboot(self):
        with suppress(ValueError, OSError):
            self.attempt("systemctl reboot")
        self.qemu.process.wait(300)
        self.switch_on()

    def cut_the_power(self):
        """What the guest has not yet written to its disk is lost."""
        self.qemu.stop(signal.SIGKILL)
        self.switch_on()
