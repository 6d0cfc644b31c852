"""Real user ids. They have no accounts, so the station names them by number."""

import json
import os
import subprocess

import pytest

from tests.support.programs import GROUNDSTATION, need

OBSERVERS, OPERATORS, DIRECTORS = 61_001, 61_002, 61_003
ROLES = {"observer_group": OBSERVERS, "operator_group": OPERATORS, "director_group": DIRECTORS}


class User:
    def __init__(self, user_id, station_file, *groups):
        as_root = [] if os.geteuid() == 0 else [need("sudo"), "-n"]
        listed = ["--groups", ",".join(map(str, groups))] if groups else ["--clear-groups"]
        self.name = f"uid {user_id}"
        self.plainly = [*as_root, need("setpriv"), f"--reuid={user_id}", f"--regid={user_id}", *listed]
        # Python and this checkout may lie where only their owner can look. This gives no right to write.
        may_look = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        self.command = [*self.plainly, *may_look, *GROUNDSTATION, "--config", str(station_file)]
        if subprocess.run([*self.plainly, *may_look, "true"], capture_output=True).returncode:
            pytest.skip("needs leave to act as other users: root, or sudo without a password")

    def cli(self, *arguments, check=True):
        done = subprocess.run([*self.command, *map(str, arguments)], capture_output=True, text=True, timeout=120)
        assert not check or done.returncode == 0, done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def refusal(self, *arguments):
        done = self.cli(*arguments, check=False)
        assert done.returncode == 1, done.stdout
        return done.stderr

    def can(self, script):
        """In a shell, with no rights but its own."""
        return subprocess.run([*self.plainly, "sh", "-c", script], capture_output=True).returncode == 0
