#!/usr/bin/env python3
"""Follows docs/deploy.md, with a local process in place of each container.

Commands, settings, files and probes come from the rendered manifests and from compose.yaml.
Only two things change: each container gets a loopback address, and its mounts move into a folder.
"""

import base64
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {"PATH": os.environ["PATH"]}
PATIENCE_SECONDS = 180
NETWORK = f"127.{random.randint(1, 254)}.{random.randint(1, 254)}"
ADDRESSES = [f"{NETWORK}.{number}" for number in range(1, 61)]
FREE = iter(ADDRESSES)


def run(*command: str | Path, given: str = "") -> str:
    return subprocess.check_output(command, input=given, text=True, env=ENVIRONMENT)


def eventually(what: str, check: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not check():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.1)


def answers(
    address: str, port: int, path: str, words: str = "", status: int = 200
) -> bool:
    connection = HTTPConnection(address, port, timeout=10)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status == status and words in response.read().decode()
    except OSError:
        return False
    finally:
        connection.close()


class Container:
    def __init__(self, root: Path, hosts: dict[str, str]) -> None:
        self.root, self.hosts, self.address = root, hosts, next(FREE)
        # No volume is mounted here, but each community's is just below.
        self.mounts = ["/etc/communities"]
        root.mkdir(parents=True)

    def mount(self, path: str) -> Path:
        self.mounts.append(path)
        (self.root / path[1:]).parent.mkdir(parents=True, exist_ok=True)
        return self.root / path[1:]

    def local(self, text: str) -> str:
        text = re.sub(r"0\.0\.0\.0|127\.0\.0\.1\b", self.address, text)
        # An unknown host is an error, so nothing reaches beyond loopback.
        host = r"(?<=[/\"])[a-z][\w.-]*(?=:\d{4})"
        text = re.sub(host, lambda found: self.hosts[found[0]], text)
        mount = rf"(?<![\w./-])({'|'.join(self.mounts)})(?![\w-])"
        return re.sub(mount, lambda found: f"{self.root}{found[0]}", text)

    def start(self, stack: ExitStack, command: list[str], settings: Json) -> None:
        command = [self.local(word) for word in command]
        env = ENVIRONMENT | {name: self.local(it) for name, it in settings.items()}
        if "--config" in command:
            accounts = self.root / "etc/nats-accounts/accounts.conf"
            eventually("the accounts are written", accounts.exists)
            check = ["nats-server", "-t", *command[-2:]]
            subprocess.run(check, env=env, check=True, stderr=subprocess.DEVNULL)
        with (self.root / "log").open("a") as log:
            self.process = subprocess.Popen(
                command,
                env=env,
                stdout=log,
                stderr=log,
                cwd=self.root,
                start_new_session=True,
            )
        stack.push(self.end)

    def end(self, failure: object, *_: object) -> None:
        # A shell's children go with it.
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        if failure:
            print(self.last_words())

    def last_words(self) -> str:
        return f"--- {self.root}\n{(self.root / 'log').read_text()[-1500:]}"

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.root

    def check_secrets(self, own: list[str]) -> None:
        folder = self.root / "etc/wattcommons/keys"
        assert sorted(os.listdir(folder)) == sorted([*own, "ca.pem", "public.json"])


class Site:
    """A manager's folder. Its time zone is one where the market is open now."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.keys = path, path / "keys"
        behind = (datetime.now(UTC).hour - 16 + 12) % 24 - 12
        self.header = f'name = "{name}"\ntime_zone = "Etc/GMT{behind:+}"\n'
        tariff = '[tariff]\nkind = "quadratic"\nprice = 0.2\nslope = 0.02\n'
        file = path / "community/community.toml"
        file.parent.mkdir(parents=True)
        file.write_text(f'{self.header}currency = "EUR"\n{tariff}')
        run("wattcommons", "keys", "init", file, "--keys", self.keys)

    def enrol(self, stack: ExitStack, name: str, nats: str) -> Container:
        """Starts the agent of a new home, which has only its own files."""
        home = Container(self.path / "homes" / name, {})
        folder = home.mount("/home")
        key = run("wattcommons", "keys", "new", name, "--keys", folder).strip()
        run("wattcommons", "members", "add", name, "--key", key, "--keys", self.keys)
        for file in ["keys/operator.pub", "tls/ca.pem"]:
            shutil.copy(self.path / file, folder)
        car = 'kind = "ev", power_kw = 3, energy_kwh = 6, from = "17:00", to = "24:00"'
        household = f'[[household]]\nid = "{name}"\ndevice = [{{ {car} }}]\n'
        (folder / "home.toml").write_text(self.header + household)
        line = "wattcommons agent /home/home.toml --keys /home --data /home/data"
        line += f" --nats tls://{nats}:4222 --ca-file /home/ca.pem"
        home.start(stack, [*line.split(), "--listen=0.0.0.0:9472"], {})
        return home

    def check_day(self, operator: Container, settlement: Container) -> None:
        closed = partial(answers, settlement.address, 9471, "/metrics", '"planned"} 1')
        eventually("settlement has tomorrow's market", closed)
        assert answers(operator.address, 9470, "/metrics", '"equilibrium"} 1')
        url, token = f"http://{settlement.address}:9471", self.keys / "manager.token"
        command = "wattcommons", "journal"
        export = run(*command, "export", "--url", url, "--token-file", token)
        run(*command, "verify", "-", "--trust", self.keys / "public.json", given=export)
        operator.check_secrets(["operator.nk", "trading.token"])
        tokens = [f"{it}.token" for it in ["manager", "metering", "nats"]]
        settlement.check_secrets(["settlement.nk", *tokens])

    def invite(self, stack: ExitStack, settlement: Container) -> Container:
        """Starts a home that has nothing but its invitation."""
        url, token = f"http://{settlement.address}:9471", self.keys / "manager.token"
        command = "wattcommons", "invite", "invited", "--new", "--url", url
        link = run(*command, "--token-file", token).split()[0]
        home = Container(self.path / "homes/invited", {})
        home.mount("/home")
        line = f"wattcommons home {link} --data /home --listen=0.0.0.0:9472"
        home.start(stack, line.split(), {})
        return home


def check_names(site: Site, names: list[str]) -> None:
    """The processes meet by address, so the names in the certificate are checked apart."""
    ca, certificate = site.path / "tls/ca.pem", site.path / "tls/server.pem"
    for name in names:
        run("openssl", "verify", "-CAfile", ca, "-verify_hostname", name, certificate)


def check_size_limit(site: Site) -> None:
    (site.keys / "nats-account.conf").write_text("#" * (1024 * 1024 + 1))
    command = [f"{ROOT}/k8s/secrets", "community", str(site.path), "large"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (2, "") and "over 1 MiB" in ran.stderr
    assert "logins-large" in run(*command, "--invitations")


def check_rootless(site: Path) -> None:
    """As a user whose Docker is rootless, `prepare` must run the containers as their root."""
    with tempfile.TemporaryDirectory() as own:
        for name in ["community", "keys", "tls"]:
            shutil.copytree(site / name, Path(own, name))
        shutil.copy(ROOT / "deploy/prepare", own)
        shutil.copy(shutil.which("docker") or "", own)
        run("chown", "-R", "65532", own)
        env = {"PATH": f"{own}:/usr/bin:/bin"}
        subprocess.run(
            [f"{own}/prepare", own],
            env=env,
            user=65532,
            check=True,
            capture_output=True,
        )
        first, second = ((it / ".env").read_text() for it in [Path(own), site])
    assert "WATTCOMMONS_USER='0:0'" in first
    assert len(set(re.findall("COMPOSE_PROJECT_NAME=.*", first + second))) == 2


def mail_server(stack: ExitStack, work: Path, site: Site) -> Container:
    """Starts a mail server, and gives the site the shipped routes with that server in them."""
    server = Container(work, {})
    server.start(stack, ["mail-server", "--listen=0.0.0.0:2525"], {})
    text = (ROOT / "deploy/alertmanager.yml").read_text()
    text = text.replace(
        "mail.example.org:587", f"{server.address}:2525\n  smtp_require_tls: false"
    )
    text = re.sub(r".*smtp_auth.*\n", "", text).replace("wait: 30s", "wait: 1s")
    (site.path / "alertmanager.yml").write_text(text)
    return server


def await_admission(home: Container) -> None:
    eventually("NATS lets the home in", partial(answers, home.address, 9472, "/readyz"))


class Pod(Container):
    """A pod's first container, or the one that `beside` has at its side."""

    def __init__(
        self,
        work: Path,
        hosts: dict[str, str],
        of: Json,
        index: int,
        beside: "Pod | None" = None,
    ) -> None:
        self.space = of["metadata"]["namespace"]
        self.name = f"{of['metadata']['name']}-{index}" + ("-side" if beside else "")
        super().__init__(work / self.space / self.name, hosts)
        self.labels = of["spec"]["template"]["metadata"]["labels"]
        pod = of["spec"]["template"]["spec"]
        self.spec = pod["containers"][bool(beside)]
        claims = [it["metadata"] for it in of["spec"]["volumeClaimTemplates"]]
        volumes = {it["name"]: it for it in pod["volumes"] + claims}
        mounts = self.spec["volumeMounts"]
        self.volumes = {
            self.mount(it["mountPath"]): volumes[it["name"]] for it in mounts
        }
        self.side = None
        if beside:
            for folder, volume in beside.volumes.items():
                for own in (it for it in self.volumes if self.volumes[it] == volume):
                    folder.mkdir()
                    own.symlink_to(folder)
        elif pod["containers"][1:]:
            self.side = Pod(work, hosts, of, index, self)
        hosts[f"{self.name}.{of['spec']['serviceName']}.{self.space}.svc"] = (
            self.address
        )

    def project(self, objects: list[Json]) -> None:
        """Writes the ConfigMaps and Secrets into the mounts, as a kubelet does on each change."""
        data = {
            (it["kind"].lower(), it["metadata"]["name"]): it.get("data", {})
            for it in objects
            if it["metadata"].get("namespace") == self.space
        }
        for folder, volume in self.volumes.items():
            folder.mkdir(exist_ok=True)
            for source in volume.get("projected", {}).get("sources", [volume]):
                for kind in {"configMap", "secret"} & set(source):
                    name = source[kind].get("name") or source[kind]["secretName"]
                    for file, text in data[kind.lower(), name].items():
                        if kind == "secret":
                            text = base64.b64decode(text).decode()
                        if kind != "secret" or file.endswith(".url"):
                            text = self.local(text)
                        (folder / ".part").write_text(text)
                        (folder / ".part").replace(folder / file)
        if self.side:
            self.side.project(objects)

    def launch(self, stack: ExitStack) -> None:
        if self.side:
            self.side.launch(stack)
        fields = {"metadata.name": self.name}
        settings = {
            it["name"]: it.get("value")
            or fields[it["valueFrom"]["fieldRef"]["fieldPath"]]
            for it in self.spec["env"]
        }
        command = self.spec.get("command", ["wattcommons"]) + self.spec["args"]
        self.start(stack, command, settings)

    def probe(self, kind: str) -> bool:
        assert self.process.poll() is None, self.last_words()
        request = self.spec[f"{kind}Probe"]["httpGet"]
        ports = {it["name"]: it["containerPort"] for it in self.spec["ports"]}
        return answers(self.address, ports[request["port"]], request["path"])


def schedule(work: Path, objects: list[Json], hosts: dict[str, str]) -> list[Pod]:
    pods = [
        Pod(work, hosts, item, index)
        for item in objects
        if item["kind"] == "StatefulSet"
        for index in range(item["spec"]["replicas"])
    ]
    for item in (it for it in objects if it["kind"] == "Service"):
        space, selector = item["metadata"]["namespace"], item["spec"]["selector"]
        behind = [
            pod.address
            for pod in pods
            if pod.space == space and selector.items() <= pod.labels.items()
        ]
        # Homes reach another server than the services do, so their messages cross a route.
        if item["spec"].get("type") == "LoadBalancer":
            hosts["nats.example.org"] = behind[-1]
        hosts[f"{item['metadata']['name']}.{space}.svc"] = behind[0]
    return pods


def addon(stack: ExitStack, work: Path) -> None:
    folder, container = ROOT / "deploy/addon", Container(work, {})
    [config] = json.loads(
        run("yaml-to-json", given=(folder / "config.yaml").read_text())
    )
    assert {"name", "version", "slug", "description", "arch"} <= set(config)
    assert run("wattcommons", "--version").split()[1] == config["version"]
    container.mount("/data").mkdir()
    options = config["options"] | {"evcc": f"http://{container.address}:7070"}
    (work / "data/options.json").write_text(json.dumps(options, indent=2))
    script = (folder / "start").read_text().replace("//supervisor", "//127.0.0.1")
    (work / "start").write_text(container.local(script))
    container.start(stack, ["sh", "start"], {"SUPERVISOR_TOKEN": "0" * 64})
    refuses = partial(answers, container.address, 8099, "/home", status=403)
    eventually("the add-on turns away all but the ingress", refuses)
    container.stop()
    print("The add-on started, and let no stranger in")


def kubernetes(stack: ExitStack, work: Path, objects: list[Json]) -> None:
    hosts: dict[str, str] = {}
    pods, balancer = schedule(work, objects, hosts), hosts["nats.example.org"]
    servers = [pod for pod in pods if pod.name.startswith("nats")]
    services = {(pod.space, pod.name): pod for pod in pods if pod not in servers}

    sites = {
        it: Site(work / f"{it}-site", it) for it in sorted({it[0] for it in services})
    }
    run(ROOT / "deploy/certify", sites["pilot"].path, *ADDRESSES)
    if second := sites.get("second"):
        (second.path / "tls").mkdir()
        shutil.copy(sites["pilot"].path / "tls/ca.pem", second.path / "tls")
    options = ["--invitations"] if servers[0].side else []
    peers = [name for name in hosts if re.match(r"nats(-\d)?\..*svc", name)]
    check_names(sites["pilot"], peers)

    def apply_secrets() -> None:
        text = run(ROOT / "k8s/secrets", "nats", sites["pilot"].path)
        for space, site in sites.items():
            text += run(ROOT / "k8s/secrets", "community", site.path, space, *options)
        secrets = json.loads(run("yaml-to-json", given=text))
        for pod in pods:
            pod.project(objects + secrets)

    homes = [site.enrol(stack, "a", balancer) for site in sites.values()]
    apply_secrets()
    # Without NATS the services are alive, and not ready.
    for pod in services.values():
        pod.launch(stack)
    for pod in services.values():
        eventually(f"{pod.root} starts", partial(pod.probe, "startup"))
        assert pod.probe("liveness") and not pod.probe("readiness")
    for pod in servers:
        pod.launch(stack)
    for pod in pods:
        for kind in ["startup", "readiness", "liveness"]:
            eventually(f"{pod.root} passes {kind}", partial(pod.probe, kind))
    for space, site in sites.items():
        site.check_day(services[space, "operator-0"], services[space, "settlement-0"])
    assert answers(servers[0].address, 8222, "/varz", '"sync_always": true')

    if second:
        homes.append(second.invite(stack, services["second", "settlement-0"]))
    else:
        homes.append(sites["pilot"].enrol(stack, "late", balancer))
        apply_secrets()
    await_admission(homes[-1])
    for container in [*homes, *services.values()]:
        container.stop()
    check_size_limit(sites["pilot"])
    print(f"Kubernetes: {' and '.join(sites)} closed a day on {len(servers)} servers")


def compose(stack: ExitStack, work: Path) -> None:
    site, deploy = Site(work / "site", "Elm Street"), ROOT / "deploy"
    run(deploy / "certify", site.path, "nats.example.org", *ADDRESSES)
    check_names(site, ["nats"])
    # This home's key is the manager's, so the rehearsal's agent answers for it.
    run("wattcommons", "members", "add", "hosted", "--keys", site.keys)
    with (site.path / "community/community.toml").open("a") as file:
        file.write('[[household]]\nid = "hosted"\n')
    mail = mail_server(stack, work / "mail", site)
    run(deploy / "prepare", site.path)
    check_rootless(site.path)
    settings = dict(re.findall(r"(\w+)='(.*)'", (site.path / ".env").read_text()))
    assert not settings["WATTCOMMONS_USER"].startswith("0:")

    def fill(found: re.Match[str]) -> str:
        return "$" if found[0] == "$$" else settings.get(found[1], found[2]) or ""

    text = Path(settings["COMPOSE_FILE"]).read_text()
    text = re.sub(r"\$\$|\$\{(\w+)(?::-([^}]*)|:\?[^}]*)?\}", fill, text)
    services = json.loads(run("yaml-to-json", given=text))[0]["services"]
    for service in services.values():
        assert all((deploy / it.split(":")[0]).is_dir() for it in service["volumes"])
    hosts: dict[str, str] = {}
    names = [
        "nats",
        "operator",
        "settlement",
        "agent",
        "accounts",
        "backup",
        "prometheus",
        "alertmanager",
    ]
    running = {name: Container(work / name, hosts) for name in names}
    unused = deploy / "nats/cluster.conf"
    hosts |= {name: container.address for name, container in running.items()}
    hosts["nats.example.org"] = hosts["nats"]
    address = site.path / "given/accounts/settlement.url"
    assert address.read_text() == "http://settlement:9471\n"
    address.write_text(f"http://{hosts['settlement']}:9471")
    for name, container in running.items():
        service = services[name]
        volumes = [it.split(":") for it in service["volumes"]]
        for source, target in [(it[0], container.mount(it[1])) for it in volumes]:
            if source.startswith("./"):
                target.mkdir()
                for shipped in set((deploy / source).iterdir()) - {unused}:
                    (target / shipped.name).write_text(
                        container.local(shipped.read_text()).replace(": 15s", ": 1s")
                    )
            else:
                target.symlink_to(source)
        program = service["image"].split(":")[0].split("/")[-1]
        command = service.get("entrypoint", [program]) + service["command"]
        if name == "backup":
            eventually(
                "settlement answers",
                partial(answers, hosts["settlement"], 9471, "/healthz"),
            )
        container.start(stack, command, service.get("environment", {}))

    def is_healthy(name: str) -> bool:
        test = map(running[name].local, services[name]["healthcheck"]["test"][1:])
        return not subprocess.run(
            [*test], env=ENVIRONMENT, capture_output=True
        ).returncode

    for name in names[:4]:
        eventually(f"{name} is healthy", partial(is_healthy, name))
    site.check_day(running["operator"], running["settlement"])
    await_admission(site.invite(stack, running["settlement"]))
    late = site.enrol(stack, "late", hosts["nats"])
    run(deploy / "prepare", site.path)
    address.write_text(f"http://{hosts['settlement']}:9471")
    await_admission(late)
    query = "/api/v1/query?query=sum(wattcommons_ready)"
    scraped = partial(answers, hosts["prometheus"], 9090, query, ',"3"]')
    eventually("Prometheus scrapes the three services", scraped)
    eventually("a backup is kept", lambda: [*site.path.glob("backups/backup-*.zip")])
    (work / "bad.csv").write_text("no readings")
    line = f"wattcommons settle --url http://{hosts['settlement']}:9471 --date 2026-06-01 --readings {work}/bad.csv --token-file"
    assert (
        subprocess.run(
            [*line.split(), site.keys / "manager.token"],
            env=ENVIRONMENT,
            capture_output=True,
        ).returncode
        == 2
    )
    subject = "Subject: Wattcommons, firing: Elm Street: a meter file was refused"
    eventually(
        "the alert is mailed", lambda: subject in (mail.root / "log").read_text()
    )
    running["nats"].process.kill()
    eventually("the health check fails", lambda: not is_healthy("settlement"))
    print("Compose: a community closed a day, was backed up, and got an alert by mail")


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        for file in map(Path, sys.argv[1:]):
            with ExitStack() as stack:
                kubernetes(stack, Path(work, file.stem), json.loads(file.read_text()))
        with ExitStack() as stack:
            addon(stack, Path(work, "addon"))
        with ExitStack() as stack:
            compose(stack, Path(work, "compose"))


if __name__ == "__main__":
    main()
