"""Follows docs/deploy.md on a real cluster, from the released version to today's."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from intruder import ask_for_journal
from node import Json, Node, eventually, program, run

ROOT = Path(__file__).resolve().parents[2]
WORK, RELEASE, TODAY = map(Path, [os.environ["WORK"], *sys.argv[1:]])
IMAGE = "registry.example.org/wattcommons"
NATS = "wattcommons-nats"
START = time.monotonic()
# In this zone it is now just after 16:00, so tomorrow's market is open.
BEHIND = (datetime.now(UTC).hour - 16 + 12) % 24 - 12
FIRST_DAY = (datetime.now(UTC) - timedelta(hours=BEHIND)).date() + timedelta(1)


def step(title: str) -> None:
    print(f"== {title} (at {time.monotonic() - START:.0f} s)")


def kubectl(line: str, given: str = "") -> str:
    return run("kubectl", *line.split(), given=given)


def address(space: str, service: str) -> str:
    return kubectl(f"-n {space} get service {service} -o jsonpath={{.spec.clusterIP}}")


def get(url: str, token: str = "") -> tuple[int, str]:
    request = Request(url, headers={"Authorization": f"Bearer {token.strip()}"})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=10) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as refusal:
        return refusal.code, ""
    except OSError:
        return 0, ""


def await_pods() -> None:
    def is_settled(it: Json) -> bool:
        status, wanted = it["status"], it["spec"]["replicas"]
        counts = {status.get(key, 0) for key in ["readyReplicas", "updatedReplicas"]}
        return (
            counts == {wanted}
            and status["observedGeneration"] == it["metadata"]["generation"]
        )

    def all_settled() -> bool:
        items = json.loads(kubectl("get statefulsets --all-namespaces -o json"))[
            "items"
        ]
        return all(map(is_settled, items))

    time.sleep(2)
    eventually("every pod is ready", all_settled)


class Site:
    """A manager with a folder, and the version of the program and the checkout that they use."""

    def __init__(self, node: Node, name: str) -> None:
        self.node, self.name, self.path = node, name, WORK / name
        self.binary, self.checkout = RELEASE / "target/debug/wattcommons", RELEASE
        self.homes, self.days = list[str](), 0
        self.header = f'name = "{name}"\ntime_zone = "Etc/GMT{BEHIND:+}"\n'
        tariff = '[tariff]\nkind = "quadratic"\nprice = 0.2\nslope = 0.02\n'
        node.write(
            f"{name}/community/community.toml",
            f'{self.header}currency = "EUR"\n{tariff}',
        )
        self.command("keys init community/community.toml --keys keys")

    def command(self, line: str) -> str:
        return subprocess.check_output(
            [self.binary, *line.split()], cwd=self.path, text=True
        )

    def url(self) -> str:
        return f"http://{address(self.name, 'settlement')}:9471"

    def manage(self, line: str) -> str:
        eventually("settlement answers", lambda: get(f"{self.url()}/healthz")[0] == 200)
        return self.command(
            f"{line} --url {self.url()} --token-file keys/manager.token"
        )

    def enrol(self, home: str) -> None:
        key = self.command(f"keys new {home} --keys {home}").strip()
        self.command(f"members add {home} --key {key} --keys keys")
        for file in ["keys/operator.pub", "tls/ca.pem"]:
            shutil.copy(self.path / file, self.path / home)
        car = 'kind = "ev", power_kw = 3, energy_kwh = 6, from = "17:00", to = "24:00"'
        (self.path / home / "home.toml").write_text(
            f'{self.header}[[household]]\nid = "{home}"\ndevice = [{{ {car} }}]\n'
        )
        self.homes.append(home)

    def start_home(self, home: str, line: str) -> None:
        options = f"--data {self.path / home}/data --listen 127.0.0.1:{9500 + len(self.node.daemons)}"
        self.node.start(home, self.binary, *f"{line} {options}".split())
        log = WORK / f"{home}.log"
        self.node.await_daemon(home, lambda: "connected to NATS" in log.read_text())

    def publish(self, *options: str) -> None:
        text = run(
            self.checkout / "k8s/secrets", "community", self.path, self.name, *options
        )
        kubectl("apply --server-side -f -", text)

    def next_day(self) -> None:
        """Negotiates and bills one more day. From the second on, the operator's clock is set ahead."""
        date, now = FIRST_DAY + timedelta(self.days), datetime.now(UTC)
        if self.days:
            clock = f"{now:%FT%TZ},{now + timedelta(self.days):%FT%TZ},1"
            kubectl(
                f"-n {self.name} set env statefulset/operator WATTCOMMONS_CLOCK={clock}"
            )
        planned = has_metric(self.url(), 'status="planned"} 1')
        eventually(f"{self.name} has negotiated {date}", planned)
        rows = (
            f"{date}T{slot // 4:02}:{slot % 4 * 15:02}:00{-BEHIND:+03}:00,{home},0.{slot % 7}{self.days}\n"
            for home in self.homes
            for slot in range(96)
        )
        (self.path / "readings.csv").write_text(
            "timestamp,household,kwh\n" + "".join(rows)
        )
        bills = json.loads(
            self.manage(f"settle --date {date} --readings readings.csv --json")
        )
        assert bills["status"] == "final" and len(bills["households"]) == len(
            self.homes
        ), bills
        self.days += 1
        eventually(
            "the metrics show it",
            has_metric(self.url(), f'status="final"}} {self.days}'),
        )
        export = self.manage("journal export")
        assert (
            '"silent"' not in export
            and export.count('"status":"equilibrium"') == self.days
        )

    def bills(self, days: int) -> list[tuple[str, float, float, float]]:
        statement = json.loads(
            self.manage(f"statement --date {FIRST_DAY} --days {days} --json")
        )
        bills = [
            (it["id"], it["energy"], it["penalty"], it["total"])
            for it in statement["households"]
        ]
        assert bills and all(it[3] > 0 for it in bills), statement
        return bills

    def hold(self, claim: str) -> None:
        text = (ROOT / "k8s/restore-pod.yaml").read_text()
        kubectl(
            f"-n {self.name} apply -f -",
            text.replace("data-operator-0", claim).replace(":0.1.0", ":today"),
        )
        kubectl(f"-n {self.name} wait --for=condition=Ready pod/restore --timeout 5m")

    def lose_and_restore(self, service: str, file: Path) -> None:
        own = f"-n {self.name}"
        kubectl(f"{own} scale statefulset {service} --replicas 0")
        kubectl(f"{own} wait --for=delete pod/{service}-0 --timeout 5m")
        kubectl(f"{own} delete pvc data-{service}-0")
        kubectl(
            f"{own} apply -f -",
            (ROOT / "k8s/restore-claim.yaml").read_text().replace("operator", service),
        )
        self.hold(f"data-{service}-0")
        assert kubectl(f"{own} exec restore -- ls /data") == ""
        kubectl(f"{own} cp {file} restore:/tmp/copy")
        print(
            kubectl(
                f"{own} exec restore -- wattcommons journal restore /tmp/copy --data /data --service {service}"
            )
        )
        kubectl(f"{own} delete pod restore")
        kubectl(f"{own} scale statefulset {service} --replicas 1")
        await_pods()


def has_metric(url: str, words: str) -> Callable[[], bool]:
    return lambda: words in get(f"{url}/metrics")[1]


def deploy(node: Node) -> list[Site]:
    node.import_image(
        "docker.io/library/nats:2.15.1-alpine",
        ["nats-server"],
        {"nats-server": program("nats-server")},
    )
    for tag, binary in [
        ("0.1.0", RELEASE / "target/debug/wattcommons"),
        ("today", TODAY),
    ]:
        run("strip", "-o", WORK / "stripped", binary)
        node.import_image(
            f"{IMAGE}:{tag}", ["wattcommons"], {"wattcommons": WORK / "stripped"}
        )
    pilot, second = sites = [Site(node, name) for name in ["pilot", "second"]]
    run(RELEASE / "deploy/certify", pilot.path, "nats.example.org")
    (second.path / "tls").mkdir()
    shutil.copy(pilot.path / "tls/ca.pem", second.path / "tls")
    apply(RELEASE, "0.1.0")
    kubectl(
        "apply --server-side -f -", run(RELEASE / "k8s/secrets", "nats", pilot.path)
    )
    with open("/etc/hosts", "a") as hosts:
        hosts.write(f"{address(NATS, 'nats-homes')} nats.example.org\n")
    for site in sites:
        for home in "ab":
            site.enrol(f"{site.name}-{home}")
        site.publish()
    for site in sites:
        for home in site.homes:
            own = site.path / home
            site.start_home(
                home,
                f"agent {own}/home.toml --keys {own} --ca-file {own}/ca.pem --nats tls://nats.example.org:4222",
            )
    await_pods()
    return sites


def apply(checkout: Path, tag: str) -> None:
    """Applies the overlay with this tag, less the objects of the Prometheus Operator, which this cluster lacks."""
    base = os.path.relpath(checkout / "k8s/overlays/two-communities", WORK / "overlay")
    drop = {
        "$patch": "delete",
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "ServiceMonitor",
        "metadata": {"name": "any"},
    }
    patch = {"target": {"kind": "ServiceMonitor"}, "patch": json.dumps(drop)}
    overlay = {
        "resources": [base],
        "images": [{"name": IMAGE, "newTag": tag}],
        "patches": [patch],
    }
    (WORK / "overlay").mkdir(exist_ok=True)
    (WORK / "overlay/kustomization.yaml").write_text(json.dumps(overlay))
    kubectl(f"apply -k {WORK}/overlay")


def upgrade(sites: list[Site]) -> None:
    for site in sites:
        (site.path / "export.jsonl").write_text(site.manage("journal export"))
        site.binary, site.checkout = TODAY, ROOT
        site.command("journal verify export.jsonl --trust keys/public.json")
        site.command("keys update --keys keys")
        site.publish("--invitations")
    apply(ROOT, "today")
    await_pods()
    for site in sites:
        kubectl(f"-n {site.name} rollout restart statefulset")
    await_pods()


def check_separation(pilot: Site, second: Site) -> None:
    for own, other in [(pilot, second), (second, pilot)]:
        token = (own.path / "keys/manager.token").read_text()
        assert [get(f"{it.url()}/v1/export", token)[0] for it in [own, other]] == [
            200,
            401,
        ]
        assert '"data"' in ask_for_journal(own.path, own.name)
        assert '"data"' not in ask_for_journal(own.path, other.name)
        assert other.name not in own.manage("journal export")


def back_up(site: Site) -> Path:
    own = f"-n {site.name}"
    kubectl(f"{own} create job now --from=cronjob/backup")
    kubectl(f"{own} wait --for=condition=Complete job/now --timeout 5m")
    site.hold("backups")
    name = kubectl(f"{own} exec restore -- ls /data").split()[-1]
    kubectl(f"{own} cp restore:/data/{name} {site.path}/backup.zip")
    kubectl(f"{own} delete pod restore")
    return site.path / "backup.zip"


def follow(node: Node) -> None:
    step("Deploy the released version for two communities, and enrol their homes")
    pilot, second = sites = deploy(node)
    step("Negotiate and bill a day")
    for site in sites:
        site.next_day()
    first = [site.bills(1) for site in sites]
    print(first)

    step("Upgrade, with the released agents left as they are")
    upgrade(sites)
    assert [site.bills(1) for site in sites] == first
    pilot.next_day()
    step("Each community tries to read the other")
    check_separation(pilot, second)
    step("A home joins by invitation")
    # A home takes a link in plain HTTP only from its own machine, and this cluster has no ingress.
    node.start("forward", *"kubectl -n second port-forward settlement-0 9471".split())
    node.await_daemon("forward", lambda: get("http://127.0.0.1:9471/healthz")[0] == 200)
    link = second.command(
        "invite invited --new --url http://127.0.0.1:9471 --token-file keys/manager.token"
    )
    second.start_home("invited", f"home {link.split()[0]}")

    step("Delete each pod")
    before = pilot.bills(2)
    for pod in json.loads(kubectl("get pods --all-namespaces -o json"))["items"]:
        kubectl(
            f"-n {pod['metadata']['namespace']} delete pod {pod['metadata']['name']}"
        )
        await_pods()
    assert (pilot.bills(2), second.bills(1)) == (before, first[1])
    pilot.next_day()

    step("Back up, and ask the doctor")
    before, backup = pilot.bills(3), back_up(pilot)
    doctor = "exec operator-0 -- wattcommons doctor /etc/wattcommons/community/community.toml"
    report = kubectl(f"-n pilot {doctor} --service http://127.0.0.1:9470")
    print(report)
    assert "of 64 MiB" in " ".join(report.split())

    step("Lose settlement's volume, and restore it from the backup")
    pilot.lose_and_restore("settlement", backup)
    assert pilot.bills(3) == before
    step("Lose the operator's volume, and restore it from settlement")
    (pilot.path / "export.jsonl").write_text(pilot.manage("journal export"))
    pilot.lose_and_restore("operator", pilot.path / "export.jsonl")
    step("Lose NATS's volumes")
    kubectl(f"-n {NATS} scale statefulset nats --replicas 0")
    kubectl(f"-n {NATS} delete pvc --all")
    kubectl(f"-n {NATS} scale statefulset nats --replicas 3")
    await_pods()
    pilot.next_day()
    assert (pilot.bills(3), pilot.bills(1), second.bills(1)) == (before, *first)
    for site in sites:
        (site.path / "export.jsonl").write_text(site.manage("journal export"))
        site.command("journal verify export.jsonl --trust keys/public.json")
    step("Passed: the bills are the same after the upgrade and the restores")


def main() -> None:
    step("Start a cluster")
    node = Node(WORK)
    try:
        node.boot()
        follow(node)
    except BaseException:
        node.report()
        raise


if __name__ == "__main__":
    main()
