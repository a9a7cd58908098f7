#!/usr/bin/env python3
"""Checks the readers against real exports: check-files.py BINARY SHARED_DIR.

Meter files must give the totals in expected_totals.csv. Price and weather files must
give, slot by slot, the values that this script reads from them on its own.
"""

import argparse
import csv
import json
import subprocess
import sys
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

Row = dict[str, str]
# Unix seconds to a value: a price for each minute, or a temperature at an instant.
Values = dict[int, float]

# Each file's zone, and the start of its first interval by the rules of its format.
METERS = {
    "austria/KaerntenNetz.csv": ("Europe/Vienna", "2020-03-01T00:00"),
    "austria/NetzNOE.csv": ("Europe/Vienna", "2023-01-01T00:00"),
    "austria/wienernetze.csv": ("Europe/Vienna", "2023-04-09T00:00"),
    "enedis/Enedis_Conso_Heure_autumn.csv": ("Europe/Paris", "2023-10-26T00:00"),
    "fluvius/english_2023-10.csv": ("Europe/Brussels", "2023-10-22T00:00"),
    "greenbutton-csv/PGE_test1.csv": ("America/Los_Angeles", "2025-01-15T00:00"),
    "greenbutton-csv/PGE_testPV.csv": ("America/Los_Angeles", "2025-02-17T00:00"),
    "greenbutton-xml/TestGBDataHourlyNineDaysBinnedDaily.xml": (
        "America/New_York",
        "2014-01-01T00:00",
    ),
    "home-assistant/history.csv": ("UTC", "2023-03-22T09:00"),
    "homewizard/homewizard_2022-09_15min_elec.csv": (
        "Europe/Amsterdam",
        "2022-09-01T00:00",
    ),
    "nem12/Example_NEM12_actual_interval.csv": ("Etc/GMT-10", "2004-02-01T00:00"),
    "nem12/Example_NEM12_month_solar.csv": ("Etc/GMT-10", "2023-03-01T00:00"),
    "nem12/Example_NEM12_multiple_meters.csv": ("Etc/GMT-10", "2003-12-04T00:00"),
    "nem12/Example_NEM12_multiple_quality.csv": ("Etc/GMT-10", "2004-04-17T00:00"),
    "nem12/Example_NEM12_substituted_interval.csv": ("Etc/GMT-10", "2003-08-01T00:00"),
    "spain-cnmc/consumo_facturado18_02_2020-18_03_2020-R.csv": (
        "Europe/Madrid",
        "2020-02-18T00:00",
    ),
}
# What the error must say.
IRREGULAR = {
    "nem12/irregular/Example_NEM12_15min_200_30min_300.csv": (
        "line 3",
        "48 interval values",
        "15-minute",
    ),
    "nem12/irregular/Example_NEM12_incomplete_interval.csv": (
        "line 3",
        "0 interval values",
    ),
}
SERIES_ZONES = {
    "at-15min": "Europe/Vienna",
    "entsoe-csv": "Europe/Madrid",
    "entsoe-xml": "Europe/Brussels",
    "austin-2018": "America/Chicago",
    "basel-2017": "Europe/Zurich",
    "burlington-2018": "America/New_York",
    "fontana-2016-17": "America/Los_Angeles",
    "granada-typical": "Europe/Madrid",
}
# A typical year is laid on any year.
EPW_YEAR = 2027


class Mismatch(Exception):
    """The binary's answer is not the right one."""


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Mismatch(f"{what}: {found}, where {wanted} is right")


def run(binary: Path, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [binary, *arguments], capture_output=True, text=True, timeout=120, check=False
    )


def table(binary: Path, *arguments: str | Path) -> list[Row]:
    done = run(binary, *arguments)
    if done.returncode != 0:
        raise Mismatch(f"exit status {done.returncode}: {done.stderr.strip()}")
    return list(csv.DictReader(done.stdout.splitlines()))


def refusal(binary: Path, phrases: tuple[str, ...], *arguments: str | Path) -> None:
    done = run(binary, *arguments)
    expect("exit status", done.returncode, 2)
    for phrase in phrases:
        if phrase not in done.stderr:
            raise Mismatch(f"the error lacks {phrase!r}: {done.stderr.strip()}")


def rows_of(path: Path) -> list[Row]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def data_files(folder: Path) -> list[Path]:
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and path.stem not in ("SOURCE", "LICENSE", "NOTICE", "expected_totals")
    )
    if not files:
        sys.exit(f"{folder} holds no data files")
    return files


def check_meter(binary: Path, path: Path, name: str, channels: list[Row]) -> str:
    if name in IRREGULAR:
        phrases = (path.name, *IRREGULAR[name])
        refusal(binary, phrases, "meters", path, "--time-zone", "Etc/GMT-10")
        return "refused, naming the fault"
    if name not in METERS or not channels:
        raise Mismatch("add it to METERS and to expected_totals.csv")
    zone, first = METERS[name]
    command = ("meters", path, "--time-zone", zone)
    rows = table(binary, *command)
    is_nem12 = name.startswith("nem12/")

    wanted: dict[str, Decimal] = defaultdict(Decimal)
    for channel in channels:
        words = channel["channel"].split()
        exports = words[-1] == "B1" or words[0].lower() in ("export", "injection")
        kwh = Decimal(channel["kwh"])
        wanted[words[0] if is_nem12 else ""] += -kwh if exports else kwh
    found: dict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        found[row["household"] if is_nem12 else ""] += Decimal(row["kwh"])
    expect("net kWh", dict(found), dict(wanted))
    expect("meters", len({row["household"] for row in rows}), len(wanted))
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    expect("first interval", rows[0]["timestamp"], start.isoformat())
    distinct = {(row["household"], row["timestamp"]) for row in rows}
    expect("distinct intervals", len(distinct), len(rows))
    counts = [int(channel["values"]) for channel in channels]
    if name.startswith("fluvius/"):
        # Day and night take turns, in each of two directions.
        expect("intervals", len(rows), sum(counts) // 2 + blank_intervals(path))
    elif name.startswith("homewizard/"):
        expect("intervals", len(rows), counts[0] - 1)
    elif not name.startswith("home-assistant/"):
        expect("intervals", len(rows), counts[0] * len(wanted))

    # A net total would hide errors that cancel, so columns are also read one by one.
    if name.startswith(("greenbutton-csv/", "homewizard/")):
        for channel in channels:
            column = channel["channel"].removesuffix(": last - first")
            alone = table(binary, *command, "--value-column", column)
            total = sum(Decimal(row["kwh"]) for row in alone)
            expect(column, total, Decimal(channel["kwh"]))
    return f"{len(rows)} intervals, {sum(found.values())} kWh net"


def blank_intervals(path: Path) -> int:
    """Fluvius leaves a volume empty to mean zero, which the expected counts omit."""
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    return sum(not row["Volume"] for row in csv.DictReader(lines, delimiter=";")) // 2


def seconds(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())


def by_minute(start: int, end: int, per_mwh: float) -> Values:
    return dict.fromkeys(range(start, end, 60), per_mwh / 1000)


def awattar(path: Path) -> Values:
    prices: Values = {}
    for entry in json.loads(path.read_bytes())["data"]:
        start, end = entry["start_timestamp"] // 1000, entry["end_timestamp"] // 1000
        prices |= by_minute(start, end, entry["marketprice"])
    return prices


def entsoe_xml(path: Path) -> Values:
    prices: Values = {}
    for period in ElementTree.parse(path).iterfind(".//{*}Period"):
        start = seconds(period.findtext(".//{*}start", ""))
        end = seconds(period.findtext(".//{*}end", ""))
        step = int(period.findtext("{*}resolution", "").strip("PTM")) * 60
        # Each point holds to the period's end, until a later one overwrites it.
        for point in period.iterfind("{*}Point"):
            at = start + (int(point.findtext("{*}position", "")) - 1) * step
            prices |= by_minute(at, end, float(point.findtext("{*}price.amount", "")))
    return prices


def price_csv(path: Path) -> Values:
    prices: Values = {}
    for row in rows_of(path):
        if "timestamp" in row:
            at = seconds(row["timestamp"])
            prices |= by_minute(at, at + 900, float(row["eur_per_mwh"]))
        elif (price := row["Day-ahead Price [EUR/MWh]"]) not in ("", "-"):
            local = datetime.strptime(
                row["MTU (CET/CEST)"][:16], "%d.%m.%Y %H:%M"
            ).replace(tzinfo=ZoneInfo("Europe/Brussels"))
            at = int(local.replace(fold=int(local.timestamp()) in prices).timestamp())
            prices |= by_minute(at, at + 3600, float(price))
    return prices


def temperature_csv(path: Path) -> Values:
    return {seconds(row["timestamp"]): float(row["temp_c"]) for row in rows_of(path)}


def epw(path: Path) -> Values:
    rows = list(csv.reader(path.read_text(encoding="latin-1").splitlines()))
    zone = timezone(timedelta(hours=float(rows[0][8])))
    temperatures: Values = {}
    for row in rows[8:]:
        midnight = datetime(EPW_YEAR, int(row[1]), int(row[2]), tzinfo=zone)
        temperatures[int(midnight.timestamp()) + int(row[3]) * 3600] = float(row[6])
    return temperatures


READERS: dict[tuple[str, str], Callable[[Path], Values]] = {
    ("price", ".json"): awattar,
    ("price", ".xml"): entsoe_xml,
    ("price", ".csv"): price_csv,
    ("temperature", ".csv"): temperature_csv,
    ("temperature", ".epw"): epw,
}


def slots(day: date, zone: ZoneInfo, minutes: int) -> range:
    start, end = (
        int(datetime.combine(day + timedelta(days), time(), zone).timestamp())
        for days in (0, 1)
    )
    return range(start, end, minutes * 60)


def days_to_check(times: list[int], zone: ZoneInfo) -> Iterator[date]:
    """Of the whole days: those at either end, each month's first and clock changes."""
    first, last = (datetime.fromtimestamp(times[i], zone).date() for i in (0, -1))
    days = [first + timedelta(count) for count in range((last - first).days + 1)]
    whole = [
        day
        for day in days
        if times[0] <= slots(day, zone, 15)[0] and slots(day, zone, 15)[-1] <= times[-1]
    ]
    for day in whole:
        is_edge = day in whole[:2] or day in whole[-2:]
        if is_edge or day.day == 1 or len(slots(day, zone, 15)) != 96:
            yield day


def interpolated(values: Values, times: list[int], at: int) -> float:
    if at in values:
        return values[at]
    index = bisect_right(times, at)
    before, after = times[index - 1], times[index]
    share = (at - before) / (after - before)
    return values[before] + (values[after] - values[before]) * share


def check_series(binary: Path, path: Path, quantity: str) -> str:
    if path.parent.name not in SERIES_ZONES or (quantity, path.suffix) not in READERS:
        raise Mismatch("add it to SERIES_ZONES and READERS")
    zone = ZoneInfo(SERIES_ZONES[path.parent.name])
    values = READERS[quantity, path.suffix](path)
    times = sorted(values)
    command = ("series", path, "--quantity", quantity, "--time-zone", zone.key)
    days, checked = list(days_to_check(times, zone)), 0
    if not days:
        raise Mismatch("it covers no whole day")
    for day, minutes in ((day, minutes) for day in days for minutes in (15, 60)):
        rows = table(
            binary, *command, "--date", str(day), "--slot-minutes", str(minutes)
        )
        starts = slots(day, zone, minutes)
        expect(f"slots on {day}", len(rows), len(starts))
        for row, at in zip(rows, starts, strict=True):
            stamp = datetime.fromtimestamp(at, zone).isoformat()
            expect("slot", row["timestamp"], stamp)
            if quantity == "price":
                wanted = sum(values[at + 60 * i] for i in range(minutes)) / minutes
            else:
                wanted = interpolated(values, times, at)
            if not abs(float(row["value"]) - wanted) <= 1e-6:
                raise Mismatch(f"{stamp}: {row['value']}, where {wanted} is right")
        checked += len(rows)
    if path.suffix != ".epw":
        beyond = datetime.fromtimestamp(times[-1], UTC).date() + timedelta(2)
        phrases = (path.name, f"no {quantity} for the slot at {beyond}T00:00")
        refusal(binary, phrases, *command, "--date", str(beyond))
    return f"{checked} slots on {len(days)} days"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("shared", type=Path)
    arguments = parser.parse_args()
    binary, data = arguments.binary.resolve(), arguments.shared / "data"
    meters = data / "meters"
    totals = rows_of(meters / "expected_totals.csv")

    def check(path: Path) -> str:
        if not path.is_file():
            raise Mismatch("it is missing")
        if path.is_relative_to(meters):
            name = path.relative_to(meters).as_posix()
            channels = [row for row in totals if row["file"] == name]
            return check_meter(binary, path, name, channels)
        is_price = path.is_relative_to(data / "prices")
        return check_series(binary, path, "price" if is_price else "temperature")

    paths = {meters / name for name in [*IRREGULAR, *(row["file"] for row in totals)]}
    for folder in ("meters", "prices", "weather"):
        paths.update(data_files(data / folder))
    failed = 0
    for path in sorted(paths):
        try:
            print(f"ok    {path.relative_to(data)}: {check(path)}")
        except Mismatch as mismatch:
            failed += 1
            print(f"FAIL  {path.relative_to(data)}: {mismatch}")
    print(f"{len(paths) - failed} of {len(paths)} files pass")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
