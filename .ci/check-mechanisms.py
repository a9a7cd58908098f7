#!/usr/bin/env python3
"""check-mechanisms.py BINARY SHARED_DIR: runs each mechanism on spain-cooling, on both buses."""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

DATE = "2018-05-08"
CONSENT = 'disclose = ["stackelberg", "reverse-stackelberg"]'
# The game's certified bound holds for every design.
LEAST_COST = 432.1
# Each design, its further terms, and the most that its plan may cost.
DESIGNS = [
    ("auction", "", 432.6),
    ("price-iteration", "", 433.0),
    ("stackelberg", "max_rounds = 60", 446.0),
    ("reverse-stackelberg", "", 432.6),
    ("one-shot", "", 463.0),
    ("best-response", "feeder_kw = 140", 440.0),
]
# The reference checker knows only the game's bills and equilibrium. Its other checks hold for all.
OF_THE_GAME = re.compile(
    r"status is cleared|.*: bill .*, due |.*: another schedule of its "
)


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def nats(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    log = folder / "nats.log"
    log.touch()
    command = [
        "nats-server",
        "-a",
        "127.0.0.1",
        "-p",
        str(port),
        "-js",
        "-sd",
        str(folder),
        "-l",
        str(log),
    ]
    with subprocess.Popen(command) as server:
        try:
            while "Server is ready" not in log.read_text():
                if server.poll() is not None:
                    sys.exit(f"nats-server stopped:\n{log.read_text()}")
                time.sleep(0.05)
            yield f"nats://127.0.0.1:{port}"
        finally:
            server.terminate()


def write_case(case: Path, folder: Path, mechanism: str, terms: str) -> Path:
    homes = (case / "households.toml").read_text()
    (folder / "households.toml").write_text(
        homes.replace("[[household]]", f"[[household]]\n{CONSENT}")
    )
    (folder / "loads.csv").symlink_to((case / "loads.csv").resolve())
    file = folder / "community.toml"
    file.write_text(
        (case / "pts.toml")
        .read_text()
        .replace('"best-response"', f'"{mechanism}"\n{terms}')
    )
    return file


def reference_faults(shared: Path, file: Path, day: Any) -> list[str]:
    result = file.with_name("result.json")
    result.write_text(json.dumps(day))
    command = [
        sys.executable,
        str(shared / "tools/check_day.py"),
        str(file),
        str(result),
    ]
    *faults, last = subprocess.run(
        command, check=False, stdout=subprocess.PIPE, text=True
    ).stdout.splitlines()
    assert last.startswith(f"{len(faults)} faults"), last
    return [fault for fault in faults if not OF_THE_GAME.match(fault)]


def faults(binary: str, shared: Path, file: Path, most: float) -> Iterator[str]:
    folder = file.parent
    run = [binary, "run", str(file), "--date", DATE, "--json", "--data"]
    day = json.loads(output(*run, folder / "local"))
    with nats(folder) as url:
        if json.loads(output(*run, folder / "served", "--nats", url)) != day:
            yield "the two buses give different days"
    print(
        f"{day['mechanism']}: {day['status']} after {day['rounds']} rounds, cost {day['cost']['plan']:.2f}"
    )
    yield from reference_faults(shared, file, day)
    if not LEAST_COST <= day["cost"]["plan"] <= most:
        yield f"the cost is not from {LEAST_COST} to {most}"
    if "feeder" in day and day["plan"]["peak_kw"] > day["feeder"]["limit_kw"]:
        yield "the plan passes the feeder's limit"
    export = folder / "export.jsonl"
    export.write_text(output(binary, "journal", "export", "--data", folder / "served"))
    replayed = json.loads(output(binary, "replay", export, "--date", DATE, "--json"))
    if [it["total"] for it in replayed["households"]] != [
        it["bill"] for it in day["households"]
    ]:
        yield "the export replays to other bills"


def main(binary: str, shared: str) -> int:
    found = 0
    for mechanism, terms, most in DESIGNS:
        with tempfile.TemporaryDirectory() as folder:
            file = write_case(
                Path(shared, "cases/spain-cooling"), Path(folder), mechanism, terms
            )
            for fault in faults(binary, Path(shared), file, most):
                print(f"  FAILED: {fault}")
                found += 1
    return int(found > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
