"""The process in which a team's plug-in runs. plugins.py starts it, with the plug-in's path as its argument.

Each line of its input is a JSON list: a function's name, its time limit in seconds, and its arguments with bytes in
hex. The first is `load`, with the file's source. Each is answered by a JSON list: the result, and any error.
"""

import json
import os
import signal
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from groundstation.base.errors import cause


def serve(path: str) -> None:
    module = ModuleType(f"groundstation_plugin_{Path(path).stem}")
    module.__file__ = path
    sys.modules[module.__name__] = module

    def load(source: str) -> list[str]:
        exec(compile(bytes.fromhex(source), path, "exec", dont_inherit=True), vars(module))
        return [name for name in ("seal", "is_genuine") if callable(getattr(module, name, None))]

    def seal(payload: str, count: int) -> str | None:
        sealed = module.seal(bytes.fromhex(payload), count)
        return sealed.hex() if isinstance(sealed, bytes | bytearray) else None

    def is_genuine(reply: str, sent: str) -> bool:
        return module.is_genuine(bytes.fromhex(reply), bytes.fromhex(sent)) is True

    functions: dict[str, Callable[..., Any]] = {"load": load, "seal": seal, "is_genuine": is_genuine}
    # What the plug-in prints goes to the daemon's log, and what it reads is empty.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for name, limit_s, *arguments in map(json.loads, requests):
        # If the daemon has died meanwhile, nobody else would end a call that hangs.
        signal.alarm(int(limit_s) + 2)
        try:
            answer = [functions[name](*arguments), None]
        except (Exception, SystemExit) as error:
            lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == path]
            line = lines[-1] if lines else getattr(error, "lineno", "?")
            answer = [None, f"{path}, line {line}: {type(error).__name__}: {cause(error)[:200]}"]
        signal.alarm(0)
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
    os._exit(0)  # without waiting for the plug-in's threads
