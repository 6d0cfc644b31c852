"""Arbitrary requests to the daemon."""

import json
import logging

from hypothesis import given
from hypothesis import strategies as st

from groundstation.daemon.control.roles import Caller
from tests.support.scene import scene

JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8) | st.sampled_from(["pansat", "1h"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)


KEYS = [
    "minutes",
    "steps",
    "satellite",
    "at",
    "expires",
    "id",
    "until",
    "choice",
    "position",
    "set_to",
    "operator",
    "self",
]


async def test_any_request_gets_an_answer_and_none_breaks_the_daemon(tmp_path, caplog):
    async with scene(tmp_path) as s, s.frozen():
        handlers, lines = s.daemon.router.routes, [b"[" * 100_000, b"", b"\xff", b'{"action": []}', b"7"]
        steps = st.lists(
            st.tuples(
                st.sampled_from(["set_power", "set_mode"]), st.dictionaries(st.sampled_from(["dbm", "mode"]), JSON)
            ),
            max_size=2,
        )

        @given(st.sampled_from(sorted(handlers)), st.dictionaries(st.sampled_from(KEYS), JSON | steps, max_size=2))
        def collect(action, arguments):
            lines.append(json.dumps({"action": action, **arguments}).encode())

        @given(steps)
        def collect_commands(found):
            lines.append(json.dumps({"action": "submit", "steps": found}).encode())

        collect()
        collect_commands()
        for line in lines:
            assert json.loads(await s.daemon.router.answer(line, Caller("tester", 0))).keys() & {"result", "error"}
        assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []
