#!/usr/bin/env python3
"""check-discharge.py BINARY SHARED_DIR: back-tests 2016 on Long Island against published figures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

AGENTS_KWH = [10_000, 15_000, 20_000, 25_000, 30_000]
# Permissions an hour in January and February, as recomputed from these files.
RATES = {"load": [5.24, 7.02], "load-and-price": [2.20, 2.05], "price": [4.01, 3.33]}
# Moazeni and Defourny's Table IV, under the trigger "load-and-price".
PAPER_PAYOFFS = [4777, 6392, 7755, 8929, 9991]
COMMUNITY = """name = "Long Island"
time_zone = "America/New_York"
currency = "USD"
slot_minutes = 5

[discharge]
price = "data/rt_lbmp_5min.csv"
load_kw = "data/actual_load_5min.csv"
forecast_kw = "data/da_load_forecast_hourly.csv"
threshold = 0.035
stale_minutes = 0
"""


def backtest(binary: str, file: Path, share: float) -> Any:
    agents = ",".join(str(kwh * share) for kwh in AGENTS_KWH)
    command = [binary, "study", "discharge", str(file), "--agents", agents, "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def pair(period: Any, trigger: str) -> Any:
    return next(it for it in period["pairs"] if (it["trigger"], it["selection"]) == (trigger, "anyone"))


def main(binary: str, shared: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "long-island.toml")
        file.write_text(COMMUNITY)
        Path(folder, "data").symlink_to(Path(shared, "data/realtime/nyiso-longil-2016").resolve())
        year, twelfth = backtest(binary, file, 1), backtest(binary, file, 1 / 12)
    rates = {
        trigger: [round(pair(month, trigger)["expected_per_hour"], 2) for month in year["months"][:2]]
        for trigger in RATES
    }
    payoffs = [round(agent["payoff"]) for agent in pair(twelfth, "load-and-price")["agents"]]
    checks = {
        f"the window has {year['slots']} slots in 2016": year["slots"] == 366 * 192,
        f"the rates are {rates}": rates == RATES,
        "the operator saves most under load-and-price": pair(year, "load-and-price")["saving"]
        == max(it["saving"] for it in year["pairs"]),
        "agents earn most under load with anyone": pair(year, "load")["payoffs"]
        == max(it["payoffs"] for it in year["pairs"]),
        f"a twelfth of the energy earns {payoffs}, within 1.5% of the paper": all(
            abs(ours / theirs - 1) < 0.015 for ours, theirs in zip(payoffs, PAPER_PAYOFFS, strict=True)
        ),
    }
    for claim, holds in checks.items():
        print(f"discharge: {claim}: {'ok' if holds else 'FAILED'}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
