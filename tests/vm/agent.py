"""Runs inside the machine, as root. It takes a shell script on each line from the host, and answers on a line."""

import json
import os
import subprocess
import tempfile

port = os.open("/dev/virtio-ports/agent", os.O_RDWR)
with open(port, "rb", closefd=False) as asked, open(port, "wb", closefd=False) as answers:
    answer = {"ready": True}
    while True:
        answers.write(json.dumps(answer).encode() + b"\n")
        answers.flush()
        request = json.loads(asked.readline())
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            code = subprocess.call(
                ["bash", "-ec", request["script"]],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env=os.environ | request["environment"],
            )
            out.seek(0), err.seek(0)
            answer = {
                "code": code,
                "out": out.read().decode(errors="replace"),
                "err": err.read().decode(errors="replace"),
            }
