"""A NATS client that uses one community's key, and asks for whatever it likes."""

import base64
import json
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

# The start of an Ed25519 private key in PKCS #8, which its 32 bytes complete.
KEY_START = bytes.fromhex("302e020100300506032b657004220420")


def sign(seed: str, nonce: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "key").write_bytes(
            KEY_START + base64.b32decode(seed + "======")[2:34]
        )
        Path(folder, "nonce").write_text(nonce)
        line = "openssl pkeyutl -sign -rawin -keyform DER -inkey key -in nonce"
        signature = subprocess.check_output(line.split(), cwd=folder)
    return base64.urlsafe_b64encode(signature).decode().rstrip("=")


def ask_for_journal(site: Path, community: str) -> str:
    """Logs in as the site's operator, asks for the last message of a community's journal, and returns what comes."""
    with socket.create_connection(("nats.example.org", 4222), timeout=10) as plain:
        nonce = json.loads(plain.makefile().readline()[5:])["nonce"]
        context = ssl.create_default_context(cafile=site / "tls/ca.pem")
        with context.wrap_socket(plain, server_hostname="nats.example.org") as server:
            key = (site / "keys/operator.pub").read_text().split()[-1]
            signature = sign((site / "keys/operator.nk").read_text().strip(), nonce)
            login = {
                "nkey": key,
                "sig": signature,
                "verbose": False,
                "tls_required": True,
            }
            request = json.dumps({"last_by_subj": f"wattcommons.{community}.journal"})
            inbox = f"wattcommons.{community}.inbox.operator.check"
            lines = [
                f"CONNECT {json.dumps(login)}",
                f"SUB {inbox} 1",
                f"SUB wattcommons.{community}.home.*.answer 2",
                f"PUB $JS.API.STREAM.MSG.GET.wattcommons-journal-{community} {inbox} {len(request)}",
                request,
            ]
            server.sendall("".join(f"{it}\r\n" for it in lines).encode())
            heard = ""
            while '"data"' not in heard and heard.count("Permissions Violation") < 3:
                part = server.recv(1 << 20)
                assert part, f"NATS hung up after {heard}"
                heard += part.decode()
            return heard
