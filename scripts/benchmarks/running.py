"""Times whole processes, and keeps the results."""

import json
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import IO, Any


def measure(command: list, timeout: float, stdin: IO | None = None, reports: bool = False) -> dict:
    """Time and peak memory, or why the run failed. A process that `reports` prints more as JSON."""
    late = threading.Event()

    def stop() -> None:
        late.set()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            stdin=stdin or subprocess.DEVNULL,
            stdout=output if reports else subprocess.DEVNULL,
            stderr=errors,
            process_group=0,
        )
        alarm = threading.Timer(timeout, stop)
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
            seconds, timed_out = time.perf_counter() - start, late.is_set()
        finally:
            alarm.cancel()
            stop()  # also ends the workers that a killed process leaves
        process.returncode = code = os.waitstatus_to_exitcode(status)
        result = {"seconds": seconds, "peak_gb": usage.ru_maxrss * 1024 / 1e9}
        output.seek(0)
        errors.seek(0)
        said = errors.read().decode(errors="replace")
        if code and timed_out:
            result["failure"] = "timed out"
        elif code == -signal.SIGKILL or (code and ("MemoryError" in said or "alloc" in said)):
            result["failure"] = "out of memory"
        elif code:
            print(said[-2000:])
            result["failure"] = f"exit status {code}"
        elif reports:
            result |= json.load(output)
            result["seconds"] -= result.pop("unbilled", 0)
        return result


def apart(function: Callable, *arguments: object) -> Any:
    """Call in another process. A child's peak memory starts at ours, so keep that low."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


class Results:
    """Every result so far. The last invocation that measured a thing speaks for it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows = json.loads(path.read_text()) if path.exists() else []
        self.invocation = datetime.now().isoformat()

    def add(self, section: str, name: str, values: dict) -> dict:
        self.rows.append({"section": section, "name": name, "at": self.invocation, **values})
        draft = self.path.with_suffix(".part")
        draft.write_text(json.dumps(self.rows, indent=1))
        draft.replace(self.path)
        shown = (f"{k} {round(v, 3) if isinstance(v, float) else v}" for k, v in values.items())
        print(f"{section}, {name}: {', '.join(shown)}", flush=True)
        return values

    def of(self, section: str) -> dict[str, dict]:
        """By name, the medians over the rounds, and how many rounds there were."""
        latest = {row["name"]: row["at"] for row in self.rows if row["section"] == section}
        merged = {}
        for name, at in latest.items():
            key = (section, name, at)
            rounds = [row for row in self.rows if (row["section"], row["name"], row["at"]) == key]
            merged[name] = {"rounds": len(rounds)}
            for field in {field for row in rounds for field in row}:
                values = [row[field] for row in rounds if field in row]
                merged[name][field] = median(values) if type(values[0]) is float else values[-1]
        return merged
