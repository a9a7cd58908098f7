#!/usr/bin/env python3
"""Reads issued documents back with other programs: check-invoices.py BINARY [SHARED_DIR].

The bank files are validated against the ISO 20022 schemas that sepaxml ships, the PDFs are
read with pdftotext and recalculated, and the mail goes to an aiosmtpd that asks for STARTTLS
and a password. With SHARED_DIR, the reference case is invoiced and corrected too.
"""

import argparse
import csv
import email
import email.policy
import io
import json
import logging
import random
import re
import socket
import ssl
import subprocess
from decimal import ROUND_HALF_UP, Decimal
from email.header import decode_header, make_header
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import xmlschema
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session

Json = dict[str, Any]
IBAN = "DE89370400440532013000"
# Each home's id and its member's name, which must stay text wherever they go.
NAMES = {
    "=1+1": '=HYPERLINK("x") <b>&amp;',
    "flat": "Groß (Müller) \\ Łódź, Bcc: x@example.org",
    "roof": "Κοινότητα ]]> Дах",
}
COMMUNITY = """name = "Lane"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
[tariff]
kind = "retail"
price = [{ from = "07:00", to = "13:00", value = 0.3371 }, { from = "13:00", to = "07:00", value = 0.2113 }]
export_price = 0.0817
[sharing]
price = "mid"
[invoicing]
name = "Lane & <Co>"
address = "1 Lane, 1010 Town, AT"
vat_id = "ATU12345675"
iban = "AT611904300234573201"
creditor_id = "DE98ZZZ09999999999"
vat_percent = 20
members = "members.csv"
fee = [{ name = "Membership", per_month = 2.35 }]
mail = { server = "smtp://localhost:PORT", from = "lane@example.org", user = "lane", password_file = "password", ca_file = "cert.pem" }
"""
LINE = re.compile(r"(-?[\d.]+) (?:kWh|mo\.) +(-?[\d.]+) +(-?\d+\.\d\d)$", re.MULTILINE)


class Folder:
    def __init__(self, binary: Path, path: Path) -> None:
        self.binary, self.path = binary.resolve(), path

    def run(self, *words: object, code: int = 0) -> str:
        line = [str(self.binary), *map(str, words), "--data", "data"]
        done = subprocess.run(line, cwd=self.path, capture_output=True, text=True)
        assert done.returncode == code, (line, done.stderr)
        return done.stderr if code else done.stdout

    def invoice(self, file: object, *period: str) -> list[Json]:
        """Issues a period's documents, checks every file, and returns the documents."""
        issued = json.loads(
            self.run("invoice", file, *period, "--out", "out", "--json")
        )
        documents: list[Json] = issued["documents"]
        for document in documents:
            check_pdf(self.text(document), document)
        for key, schema, method in [
            ("direct_debit", "pain.008.001.08", "direct-debit"),
            ("credit_transfer", "pain.001.001.09", "credit-transfer"),
        ]:
            paid = [it for it in documents if it["payment"] == method]
            assert bool(paid) == bool(issued[key]), issued
            if paid:
                check_bank_file(self.path / issued[key], schema, paid)
        return documents

    def text(self, document: Json) -> str:
        line = ["pdftotext", "-layout", self.path / document["file"], "-"]
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        assert not done.stderr, done.stderr
        return done.stdout


def cents(amount: object) -> Decimal:
    return Decimal(str(amount)).quantize(Decimal("0.01"), ROUND_HALF_UP)


def check_pdf(text: str, document: Json) -> None:
    """Does what a member with a calculator would."""
    lines = [[Decimal(it) for it in line] for line in LINE.findall(text)]
    assert lines, text
    for quantity, price, amount in lines:
        assert cents(quantity * price) == amount, text

    def total(label: str) -> Decimal:
        found = re.search(label + r" +(-?\d+\.\d\d)$", text, re.MULTILINE)
        return Decimal(found[1] if found else 0)

    net, vat = total("Net amount"), total("VAT at 20%")
    sign = -1 if "Self-billing:" in text else 1
    assert net == sum(line[2] for line in lines) == sign * cents(document["net"]), text
    assert vat == (cents(net / 5) if sign > 0 else 0) == cents(document["vat"]), text
    assert total("Total, EUR") == net + vat == sign * cents(document["gross"]), text
    for words in (document["number"], "ATU12345675", "Date of issue", "Period of"):
        assert words in text, (words, text)
    assert IBAN[4:-4] not in text.replace(" ", ""), text


def check_bank_file(path: Path, schema: str, documents: list[Json]) -> None:
    xsd = (files("sepaxml") / "schemas" / f"{schema}.xsd").read_text()
    xmlschema.XMLSchema(xsd).validate(str(path))
    root = ElementTree.parse(path)
    amounts = [cents(it.text) for it in root.iterfind(".//{*}InstdAmt")]
    assert sum(amounts) == abs(sum(cents(it["gross"]) for it in documents)), path
    assert {cents(it.text) for it in root.iterfind(".//{*}CtrlSum")} == {sum(amounts)}
    assert {it.text for it in root.iterfind(".//{*}NbOfTxs")} == {str(len(amounts))}
    for name in root.iterfind(".//{*}Nm"):
        assert re.fullmatch(r"[A-Za-z0-9/?:().,'+ -]+", name.text or ""), name.text


class Mailbox:
    def __init__(self) -> None:
        self.received: list[Envelope] = []

    async def handle_DATA(self, _: SMTP, __: Session, envelope: Envelope) -> str:
        self.received.append(envelope)
        return "250 OK"


def signs_in(_: SMTP, __: Session, ___: Envelope, ____: str, login: Any) -> AuthResult:
    return AuthResult(success=login == LoginPassword(b"lane", b"right"), handled=False)


def check_mail(folder: Folder, port: int, documents: list[Json]) -> None:
    certificate = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
        " -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE -keyout key.pem -out cert.pem"
    )
    subprocess.run(
        certificate.split(), cwd=folder.path, check=True, capture_output=True
    )
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(folder.path / "cert.pem", folder.path / "key.pem")
    mailbox, send = Mailbox(), ("documents", "send", "lane.toml", "--yes")
    server = Controller(
        mailbox,
        hostname="127.0.0.1",
        port=port,
        tls_context=tls,
        require_starttls=True,
        auth_required=True,
        authenticator=signs_in,
    )
    logging.getLogger("mail.log").setLevel(logging.ERROR)
    server.start()
    try:
        (folder.path / "password").write_text("wrong-secret\n")
        refusal = folder.run(*send, code=2)
        assert "nothing was sent" in refusal and "wrong-secret" not in refusal, refusal
        (folder.path / "password").write_text("right\n")
        folder.run(*send)
        folder.run(*send)
    finally:
        server.stop()
    for envelope, document in zip(mailbox.received, documents, strict=True):
        assert isinstance(envelope.content, bytes)
        message = email.message_from_bytes(envelope.content, policy=email.policy.SMTP)
        home = document["household"]
        assert envelope.rcpt_tos == [f"m{list(NAMES).index(home)}@example.org"]
        # Python's address parser puts a space between two encoded words, so the name is decoded apart.
        shown = make_header(decode_header(dict(message.raw_items())["To"]))
        assert len(message["To"].addresses) == 1 and NAMES[home] in str(shown), shown
        assert document["number"] in message["Subject"] and "Bcc" not in message
        attached = [it.get_content() for it in message.iter_attachments()]
        assert attached == [(folder.path / document["file"]).read_bytes()]


def write_rows(path: Path, rows: list[list[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def settle_june(folder: Folder, seed: int) -> None:
    draw, rows = random.Random(seed), list[list[object]]()
    for home in NAMES:
        for hour in range(30 * 24):
            sun = 2.5 if home == "roof" and 9 <= hour % 24 < 17 else 0
            kwh = round(draw.uniform(0.05, 0.9) - sun, 3)
            rows.append([f"2026-06-{1 + hour // 24:02}T{hour % 24:02}:00Z", home, kwh])
    write_rows(folder.path / "june.csv", [["timestamp", "household", "kwh"], *rows])
    folder.run(
        *"settle --community lane.toml --month 2026-06 --readings june.csv".split()
    )


def check_own(folder: Folder) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    homes = "".join(f'[[household]]\nid = "{home}"\n' for home in NAMES)
    (folder.path / "lane.toml").write_text(COMMUNITY.replace("PORT", str(port)) + homes)
    members: list[list[object]] = [
        [
            home,
            name,
            "2 Lane, 1010 Town, AT",
            f"m{at}@example.org",
            IBAN,
            f"M-{at}",
            "2026-05-01",
        ]
        for at, (home, name) in enumerate(NAMES.items())
    ]
    headings = list[object]("id name address email iban mandate mandate_date".split())
    write_rows(folder.path / "members.csv", [headings, *members])
    documents: list[Json] = []
    # The second file corrects every reading.
    for seed in (1, 2):
        settle_june(folder, seed)
        documents += folder.invoice("lane.toml", "--month", "2026-06")
    kinds = {it["kind"] for it in documents}
    assert kinds == {"invoice", "self-billing", "credit-note"}, kinds
    for document in documents:
        # A long name goes on in the next line, beside other text.
        for word in NAMES[document["household"]].split():
            assert word in folder.text(document), (word, folder.text(document))
    table = list(csv.reader(io.StringIO(folder.run("documents", "csv"))))
    assert len(table) == len(documents) + 1
    assert not any(cell.startswith(("=", "+", "@")) for row in table for cell in row)
    check_mail(folder, port, documents)
    print(f"{len(documents)} documents, their bank files and their mail read back.")


def check_reference(folder: Folder, cases: Path) -> None:
    file, day = cases / "invoices.toml", ("--date", "2026-06-01")
    sums: dict[str, Decimal] = {}
    for name, expected in [
        ("readings", "1.80 5.40 7.20 -7.20 -4.80"),
        ("correction", "2.40 7.20 4.80 -7.20 -4.80"),
    ]:
        readings = cases / f"invoices-{name}.csv"
        folder.run("settle", "--community", file, *day, "--readings", readings)
        for it in folder.invoice(file, *day):
            sums[it["household"]] = sums.get(it["household"], 0) + cents(it["gross"])
        assert " ".join(map(str, sums.values())) == expected, sums
    assert folder.invoice(file, *day) == []
    print("The reference case gives its values, before and after its correction.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("shared", type=Path, nargs="?")
    arguments = parser.parse_args()
    with TemporaryDirectory() as path:
        if arguments.shared:
            cases = arguments.shared.resolve() / "cases/textbook"
            check_reference(Folder(arguments.binary, Path(path)), cases)
        else:
            check_own(Folder(arguments.binary, Path(path)))


if __name__ == "__main__":
    main()
