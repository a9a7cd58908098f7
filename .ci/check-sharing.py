#!/usr/bin/env python3
"""check-sharing.py BINARY SHARED_DIR: checks energy sharing and savings on the reference data."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

# Each case, its date, and the most by which its cost may pass the least that HiGHS has found.
CASES = [
    ("sharing-street/flat.toml", "2016-08-10", 58.585 * 1.02),
    ("sharing-street/dynamic.toml", "2016-08-10", 60.853 * 1.003),
    ("one-home/community.toml", "2016-08-12", 8.3475 + 0.005),
]
MONTH, MONTH_DAYS = "2026-01", 31
EXTRA_KWH = 0.15


def result(binary: str, *arguments: str | Path) -> Any:
    command = [binary, *arguments, "--json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def require(holds: bool, finding: str) -> None:
    print(finding, flush=True)
    if not holds:
        sys.exit("error: that is outside its limit")


def planned_days(binary: str, shared: Path, work: Path) -> None:
    for number, (name, date, most) in enumerate(CASES):
        file, saved = shared / "cases" / name, work / "result.json"
        day = result(binary, "run", file, "--date", date, "--data", work / str(number))
        saved.write_text(json.dumps(day))
        cost = day["cost"]["plan"]
        require(cost <= most, f"{name}: cost {cost:.4f}, of at most {most:.4f}")
        checker = shared / "tools/check_sharing.py"
        subprocess.run([sys.executable, checker, file, saved], check=True)


def flemish_key(binary: str, shared: Path, work: Path) -> None:
    folder = shared / "cases/textbook"
    source = ["--community", str(folder / "flanders.toml"), "--date", "2026-06-01"]
    readings = ["--readings", str(folder / "flanders-readings.csv")]
    day = result(binary, "settle", "--data", work / "flanders", *source, *readings)
    taken = [home["shared_in_kwh"] for home in day["households"]]
    require(taken == [0, 11.49, 21.652, 28.858, 18, 20], f"flanders: received {taken}")


def true_saving(binary: str, shared: Path, work: Path) -> None:
    """Every home uses more than it planned, which must not read as a loss."""
    day = ["--date", "2025-10-26", "--data", str(work / "autumn")]
    plan = result(binary, "run", shared / "cases/clock-autumn/community.toml", *day)
    rows = [
        f"{slot},{home['id']},{kwh + EXTRA_KWH:.3f}\n"
        for home in plan["households"]
        for slot, kwh in zip(plan["slots"], home["load_kwh"])
    ]
    (work / "more.csv").write_text("timestamp,household,kwh\n" + "".join(rows))
    result(binary, "settle", *day, "--readings", work / "more.csv")
    saved = result(binary, "statement", *day)["saving"]
    planned = plan["cost"]["baseline"] - plan["cost"]["plan"]
    require(
        abs(saved - planned) <= 0.2 * planned,
        f"clock-autumn: saved {saved:.2f} for a planned {planned:.2f}",
    )


def flatter_month(binary: str, shared: Path, work: Path) -> None:
    town, prices = work / "town", shared / "data/prices/at-15min/prices.csv"
    days = ["--date", f"{MONTH}-01", "--days", str(MONTH_DAYS)]
    homes = ["--homes", "40", "--devices", "mixed", "--tariff", "retail"]
    result(binary, "init", town, *days, *homes, "--time-zone", "Europe/Vienna")
    file = town / "community.toml"
    text = file.read_text().replace('"prices.csv"', json.dumps(str(prices.resolve())))
    costs, peaks = [], []
    for percent in 0, 1:
        setting = f"flatten_percent = {percent}"
        file.write_text(text.replace("flatten_percent = 1", setting))
        month = result(binary, "run", file, *days, "--data", town / str(percent))
        costs.append(sum(day["cost"]["plan"] for day in month))
        peaks.append(max(day["plan"]["peak_kw"] for day in month))
    baseline = max(day["baseline"]["peak_kw"] for day in month)
    given_up = 100 * (costs[1] / costs[0] - 1)
    require(
        peaks[1] <= baseline and given_up <= 1,
        f"a month of 40 homes: peak {peaks[1]:.1f} kW for {given_up:.2f}% of the cost,"
        f" {peaks[0]:.1f} kW for nothing, and {baseline:.1f} kW in the baseline",
    )


def main(binary: str, shared: str) -> None:
    with tempfile.TemporaryDirectory() as work:
        for check in flemish_key, true_saving, planned_days, flatter_month:
            check(binary, Path(shared), Path(work))


if __name__ == "__main__":
    main(*sys.argv[1:])
