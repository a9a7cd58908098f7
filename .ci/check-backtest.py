#!/usr/bin/env python3
"""check-backtest.py BINARY SHARED_DIR: has the reference checker score a back-test of each battery street."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

SPAN = ["--date", "2016-08-15", "--days", "14"]
LEAST_PERCENT = 85


def main(binary: str, shared: str) -> None:
    for name in "flat", "dynamic":
        file = Path(shared, f"cases/battery-street/{name}.toml")
        with tempfile.NamedTemporaryFile() as result:
            study = [
                binary,
                "study",
                "backtest",
                str(file),
                *SPAN,
                "--json",
                "--series",
            ]
            subprocess.run(study, check=True, stdout=result)
            checker = Path(shared, "tools/check_backtest.py")
            command = [sys.executable, str(checker), str(file), result.name]
            checked = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        print(f"battery-street/{name}: {checked.stdout}", end="", flush=True)
        share = re.search(r"([-\d.]+)% of the attainable", checked.stdout)
        if checked.returncode or not share or float(share[1]) < LEAST_PERCENT:
            sys.exit(f"error: that has a fault, or is under {LEAST_PERCENT}%")


if __name__ == "__main__":
    main(*sys.argv[1:])
