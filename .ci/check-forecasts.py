#!/usr/bin/env python3
"""Checks the manual's figures for the forecasts: check-forecasts.py BINARY SHARED_DIR.

The models' constants were fitted to the first, third, fifth and so on of each data set's
homes, in order of id. This script scores the other homes with `study forecast`, and works
out the seven-day mean's error on its own.
"""

import argparse
import csv
import gzip
import json
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

MANUAL = Path(__file__).parent.parent / "docs/manager/forecasts.md"
# Each home's kWh by time stamp, in order.
Homes = dict[str, dict[str, float]]


@dataclass
class DataSet:
    title: str
    file: str
    zone: str
    slot_minutes: int = 60
    weather: str = ""
    kind: str = "load"
    # The highest ratio that is accepted with all of the day before known.
    limit: float = float("inf")


SETS = [
    DataSet(
        "Switzerland",
        "swiss-15min/all_537_wide.csv.gz",
        "Europe/Zurich",
        15,
        limit=0.75,
    ),
    DataSet("Spain", "spain-hourly/load.csv", "Europe/Madrid"),
    DataSet(
        "Fontana",
        "fontana-pv/load.csv",
        "America/Los_Angeles",
        weather="fontana-2016-17",
    ),
    DataSet(
        "Fontana's panels",
        "fontana-pv/pv.csv",
        "America/Los_Angeles",
        kind="generation",
    ),
    DataSet(
        "Austin, simulated",
        "austin-simulated/load.csv",
        "Etc/GMT+6",
        weather="austin-2018",
    ),
]


def held_out(path: Path) -> Homes:
    homes: Homes = defaultdict(dict)
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        for row in csv.DictReader(file):
            stamp = row.pop("timestamp")
            cells = {row["household"]: row["kwh"]} if "household" in row else row
            for home, kwh in cells.items():
                homes[home][stamp] = float(kwh)
    return {home: homes[home] for home in sorted(homes)[1::2]}


def mean_error(homes: Homes, slots: int) -> float:
    total = [
        sum(slot) for slot in zip(*(it.values() for it in homes.values()), strict=True)
    ]
    week = 7 * slots
    errors = (
        abs(sum(total[at - week : at : slots]) / 7 - total[at])
        for at in range(week, len(total))
    )
    return float(sum(errors) / sum(map(abs, total[week:])))


def write_community(data_set: DataSet, homes: Homes, data: Path, folder: Path) -> Path:
    rows = (
        f"{stamp},{home},{kwh}\n"
        for home in homes
        for stamp, kwh in homes[home].items()
    )
    (folder / "meters.csv").write_text("timestamp,household,kwh\n" + "".join(rows))
    key = "history" if data_set.kind == "load" else "generation_history"
    lines = [
        'name = "Held out"',
        f'time_zone = "{data_set.zone}"',
        f"slot_minutes = {data_set.slot_minutes}",
        f'{key} = "meters.csv"',
    ]
    if data_set.weather:
        weather = data / "weather" / data_set.weather / "temperature.csv"
        lines.append(f"outdoor_c = {json.dumps(str(weather.resolve()))}")
    lines += [f'[[household]]\nid = "{home}"' for home in homes]
    (folder / "community.toml").write_text("\n".join(lines))
    return folder / "community.toml"


def check(binary: str, data: Path, data_set: DataSet) -> list[str]:
    homes = held_out(data / "homes" / data_set.file)
    with TemporaryDirectory() as folder:
        file = write_community(data_set, homes, data, Path(folder))
        command = [binary, "study", "forecast", str(file), "--json", "--lead-days"]
        near, far = (
            json.loads(subprocess.check_output([*command, lead]))[data_set.kind]
            for lead in "12"
        )
    total = near["total"]
    row = (
        f"| {data_set.title} | {len(near['households'])} | {len(near['days'])} "
        f"| {total['error']:.1%} | {total['mean_error']:.1%} "
        f"| {total['ratio']:.2f} | {far['total']['ratio']:.2f} |"
    )
    print(row)
    faults = []
    if row not in MANUAL.read_text().splitlines():
        faults.append(f"{MANUAL.name} lacks this row")
    if total["ratio"] > data_set.limit:
        faults.append(f"the ratio is above {data_set.limit}")
    own = mean_error(homes, 1440 // data_set.slot_minutes)
    if abs(own - total["mean_error"]) > 5e-4:
        faults.append(f"the seven-day mean's error is {own:.2%} by this script")
    return [f"{data_set.title}: {fault}" for fault in faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("shared", type=Path)
    arguments = parser.parse_args()
    faults = [
        it
        for each in SETS
        for it in check(arguments.binary, arguments.shared / "data", each)
    ]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
