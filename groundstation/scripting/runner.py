"""Runs a script as a procedure, in this process."""

import hashlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, decode, read_bytes
from groundstation.messages.procedures import BeginProcedure, Ending, EndProcedure, WaitForChange
from groundstation.messages.runs import ProcedureRun
from groundstation.scripting import client
from groundstation.scripting.mailbox import open_archive
from groundstation.scripting.station import ProcedureStopped, connect

_STOPPING_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
_WATCH_EVERY_S = 0.5


@dataclass(frozen=True)
class Script:
    """A procedure's file, read and compiled before anything is begun. A later edit does not change this run."""

    path: Path
    sha256: str
    code: CodeType

    @classmethod
    def read(cls, path: Path) -> "Script":
        data = read_bytes(path, MIB)
        try:
            code = compile(decode(data, path), str(path), "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
            raise StationError(f"{path}{line}: {getattr(error, 'msg', error)}") from None
        return cls(path, hashlib.sha256(data).hexdigest(), code)


def run_procedure(
    station_file: Path, script: Script, arguments: Sequence[str], before: Callable[[], None] = lambda: None
) -> ProcedureRun:
    """Run a script as a procedure, and return the archive's record of it. `before` is part of the run, and may wait."""
    with client.asking(station_file, BeginProcedure(script.path.name, script.sha256)) as run:
        os.environ |= {client.PROCEDURE_VARIABLE: str(run.id), "GROUNDSTATION_CONFIG": str(station_file)}
        own_process = os.getpid()
        ending, detail = _execute(station_file, run.id, script, arguments, before)
        if os.getpid() != own_process:  # A child that the script has forked does not speak for the procedure.
            sys.stdout.flush()
            os._exit(0 if ending == "succeeded" else 1)
        client.ask(station_file, EndProcedure(run.id, ending, detail))
    with open_archive(station_file) as archive:
        return archive.procedures.get(run.id)


def wait_for_next_pass() -> None:
    station = connect()
    station.step("waiting for the next AOS")
    station.wait_for_aos(next_pass=True)


def _execute(
    station_file: Path, run_id: int, script: Script, arguments: Sequence[str], before: Callable[[], None]
) -> tuple[Ending, str]:
    """Execute the script as `__main__`. Return how it ended, and why."""
    module = sys.modules["__main__"] = ModuleType("__main__")
    module.__file__ = str(script.path)
    sys.argv = [str(script.path), *arguments]
    sys.path.insert(0, str(script.path.absolute().parent))
    try:
        with _stoppable(station_file, run_id):
            before()
            exec(script.code, vars(module))
    except (ProcedureStopped, KeyboardInterrupt) as stop:
        return "stopped", str(stop) or "by Ctrl-C"
    except SystemExit as ending:
        if ending.code:
            return "failed", f"it exited with {ending.code}" if isinstance(ending.code, int) else str(ending.code)
    except Exception as error:
        own = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == str(script.path)]
        place = f"{script.path.name}, line {own[-1].lineno}: " if own else ""
        return "failed", place + (
            str(error) if isinstance(error, StationError) else f"{type(error).__name__}: {error}".removesuffix(": ")
        )
    return "succeeded", ""


@contextmanager
def _stoppable(station_file: Path, run_id: int) -> Iterator[None]:
    """Stop the script on a signal, or once the daemon has ended its run, even in a sleep or a loop of its own."""
    is_over = threading.Event()

    def stop(number: int, _frame: object) -> None:
        if not is_over.is_set():
            is_over.set()
            raise ProcedureStopped(f"by the signal {signal.Signals(number).name}")

    def watch() -> None:
        while not is_over.wait(_WATCH_EVERY_S):
            with suppress(StationError):  # The script's own next request will find that the daemon has gone.
                run = client.ask(station_file, WaitForChange(procedure=run_id)).procedure
                if run is None or run.ended is not None:
                    return signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    for number in _STOPPING_SIGNALS:
        # Under nohup, a closed terminal is no reason to stop.
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
