#!/usr/bin/env python3
"""check-discharge.py BINARY SHARED_DIR: back-tests 2016 on Long Island against published figures."""

import csv
import json
import subprocess
import sys
import tempfile
from calendar import monthrange
from collections import Counter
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
    return json.loads(
        subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    )


def pair(period: Any, trigger: str) -> Any:
    return next(
        it
        for it in period["pairs"]
        if (it["trigger"], it["selection"]) == (trigger, "anyone")
    )


def column(file: Path) -> dict[str, float]:
    with file.open() as rows:
        return {
            stamp: float(value) for stamp, value in list(csv.reader(rows))[1:] if value
        }


def recount(data: Path) -> tuple[int, dict[str, Counter[str]]]:
    """Straight from the files: the window's slots with every figure, and each month's permissions."""
    prices, loads = (
        {
            stamp: value
            for stamp, value in column(data / name).items()
            if "07" <= stamp[11:13] < "23"
        }
        for name in ["rt_lbmp_5min.csv", "actual_load_5min.csv"]
    )
    forecasts = column(data / "da_load_forecast_hourly.csv")
    return len(prices.keys() & loads.keys()), {
        "load": Counter(
            at[:7]
            for at, load in loads.items()
            if load > forecasts[f"{at[:14]}00{at[16:]}"]
        ),
        "price": Counter(at[:7] for at, price in prices.items() if price >= 35),
    }


def fired(month: Any, trigger: str) -> int:
    days = monthrange(*map(int, month["month"].split("-")))[1]
    return round(float(pair(month, trigger)["triggered_per_hour"]) * days * 16)


def main(binary: str, shared: str) -> int:
    data = Path(shared, "data/realtime/nyiso-longil-2016").resolve()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "long-island.toml")
        file.write_text(COMMUNITY)
        Path(folder, "data").symlink_to(data)
        year, twelfth = backtest(binary, file, 1), backtest(binary, file, 1 / 12)
    rates = {
        trigger: [
            round(pair(month, trigger)["expected_per_hour"], 2)
            for month in year["months"][:2]
        ]
        for trigger in RATES
    }
    payoffs = [
        round(agent["payoff"]) for agent in pair(twelfth, "load-and-price")["agents"]
    ]
    whole, permissions = recount(data)
    lacking = year["slots_lacking_data"]
    checks = {
        f"the window has {year['slots']} slots in 2016": year["slots"] == 366 * 192,
        f"{lacking} of them lack a figure": lacking == year["slots"] - whole,
        "every month's permissions match a recount": all(
            {month["month"]: fired(month, trigger) for month in year["months"]}
            == counts
            for trigger, counts in permissions.items()
        ),
        f"the rates are {rates}": rates == RATES,
        "the operator saves most under load-and-price": pair(year, "load-and-price")[
            "saving"
        ]
        == max(it["saving"] for it in year["pairs"]),
        "agents earn most under load with anyone": pair(year, "load")["payoffs"]
        == max(it["payoffs"] for it in year["pairs"]),
        f"a twelfth of the energy earns {payoffs}, within 1.5% of the paper": all(
            abs(ours / theirs - 1) < 0.015
            for ours, theirs in zip(payoffs, PAPER_PAYOFFS, strict=True)
        ),
    }
    for claim, holds in checks.items():
        print(f"discharge: {claim}: {'ok' if holds else 'FAILED'}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
