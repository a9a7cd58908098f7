#!/usr/bin/env python3
"""Checks `fetch` against real replies: check-feeds.py BINARY SHARED_DIR.

A server on loopback gives each recorded reply. The cached day must hold the value
that the reply has for one instant, which this script takes from it on its own.
"""

import json
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

WEATHER = "feed = 'open-meteo', latitude = 50, longitude = 10"


def first_entsoe_price(text: str) -> float:
    return float(re.findall(r"<price.amount>([^<]*)", text)[0]) / 1000


def field(*path: str | int, over: float = 1) -> Callable[[str], float]:
    def read(text: str) -> float:
        value: Any = json.loads(text)
        for step in path:
            value = value[step]
        return float(value) / over

    return read


# Each reply, the series and the feed that ask for it, an instant, and its value.
CASES: list[tuple[str, str, str, str, Callable[[str], float]]] = [
    (
        "entsoe/DE_two_sequences.xml",
        "price",
        "feed = 'entsoe', area = '10Y1001A1001A82H', key_file = 'key'",
        "2024-10-06T00:00+02:00",
        first_entsoe_price,
    ),
    (
        "energy-charts/price_hourly.json",
        "price",
        "feed = 'energy-charts', area = 'DE-LU'",
        "2024-12-11T17:00+01:00",
        field("price", 41, over=1000),
    ),
    (
        "awattar/2026-08-21.json",
        "price",
        "feed = 'awattar', area = 'AT'",
        "2026-08-21T07:00+02:00",
        field("data", 7, "marketprice", over=1000),
    ),
    (
        "nordpool/NL_2025-10-01.json",
        "price",
        "feed = 'nord-pool', area = 'NL'",
        "2025-10-01T00:45+02:00",
        field("multiAreaEntries", 3, "entryPerArea", "NL", over=1000),
    ),
    (
        "octopus/standard_unit_rates.json",
        "price",
        "feed = 'octopus-agile', product = 'AGILE-18-02-21', region = 'G'",
        "2022-10-22T23:00+01:00",
        field("results", 1, "value_inc_vat", over=100),
    ),
    (
        "open-meteo-15min/forecast.json",
        "outdoor_c",
        WEATHER,
        "2025-02-25T12:15+01:00",
        field("minutely_15", "temperature_2m", 96 + 49),
    ),
    (
        "open-meteo-hourly/forecast.json",
        "slope",
        f"{WEATHER}, variable = 'irradiance'",
        "2026-03-02T11:00+01:00",
        field("hourly", "shortwave_radiation", 12),
    ),
]


class Recording(BaseHTTPRequestHandler):
    body = b""

    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.body)))
        self.end_headers()
        self.wfile.write(self.body)

    def log_message(self, format: str, *args: Any) -> None:
        """Keeps the requests out of the output."""


def main() -> None:
    binary, shared = sys.argv[1:]
    server = HTTPServer(("127.0.0.1", 0), Recording)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}"
    for name, series, options, stamp, read in CASES:
        Recording.body = Path(shared, "data/feeds", name).read_bytes()
        keys = {"outdoor_c": "9", "price": "0.1", "slope": "0.01"}
        keys[series] = f"{{ {options}, url = '{url}', fallback = 0 }}"
        is_british = name.startswith("octopus")
        zone, currency = ("London", "GBP") if is_british else ("Berlin", "EUR")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "key").write_text("a-made-up-key")
            file = Path(folder, "community.toml")
            file.write_text(
                f"name = 'a'\ntime_zone = 'Europe/{zone}'\ncurrency = '{currency}'\n"
                f"outdoor_c = {keys['outdoor_c']}\n[tariff]\nkind = 'quadratic'\n"
                f"price = {keys['price']}\nslope = {keys['slope']}\n"
            )
            subprocess.run([binary, "fetch", file, "--date", stamp[:10]], check=True)
            (cached,) = Path(folder).glob("feeds/*/*.json")
            (value,) = (
                it["value"]
                for it in json.loads(cached.read_text())["samples"]
                if datetime.fromisoformat(it["from"]) == datetime.fromisoformat(stamp)
            )
        wanted = read(Recording.body.decode())
        assert abs(value - wanted) < 1e-12, f"{name}: {value}, and not {wanted}"
    print(f"{len(CASES)} real replies are read rightly")


if __name__ == "__main__":
    main()
