"""One Kubernetes node. It must be started inside new namespaces, as scripts/check-cluster does."""

import hashlib
import io
import json
import os
import re
import secrets
import shutil
import subprocess
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ADDRESS = "10.244.0.1"
PAUSE = "localhost/pause:1"
SOCKET = "/run/containerd/containerd.sock"
PATIENCE_SECONDS = 420
# The kubelet writes these, and they belong to the whole machine. It gets files that hold its values already.
SYSCTLS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


def run(*command: str | Path, given: str = "") -> str:
    return subprocess.check_output(command, input=given, text=True)


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def eventually(what: str, check: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not check():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(1)


def program(name: str) -> Path:
    return Path(shutil.which(name) or name).resolve()


class Node:
    def __init__(self, work: Path) -> None:
        assert os.getppid() == 1, "start this with scripts/check-cluster"
        self.work, self.daemons = work, dict[str, subprocess.Popen[bytes]]()

    def boot(self) -> None:
        self.isolate()
        self.start_runtime()
        self.start_control_plane()
        self.start_kubelet()
        self.add_volumes()

    def write(self, name: str, content: str | Json) -> Path:
        path = self.work / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def start(self, name: str, *command: str | Path) -> None:
        with (self.work / f"{name}.log").open("a") as log:
            self.daemons[name] = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.work
            )

    def await_daemon(self, name: str, check: Callable[[], object]) -> None:
        def runs_and_answers() -> object:
            assert self.daemons[name].poll() is None, f"{name} has ended"
            return check()

        eventually(f"{name} is up", runs_and_answers)

    def isolate(self) -> None:
        for folder in ["/run", "/var/lib", "/var/log"]:
            (self.work / folder[1:]).mkdir(parents=True)
            run("mount", "--bind", self.work / folder[1:], folder)
        files = {f"/proc/sys/{name}": f"{value}\n" for name, value in SYSCTLS.items()}
        files |= {
            "/dev/kmsg": "",
            "/etc/hosts": "127.0.0.1 localhost node\n",
            "/etc/resolv.conf": "",
        }
        for path, text in files.items():
            run("mount", "--bind", self.write(f"covers{path}", text), path)
        run("mount", "--make-rshared", "/")
        run("busybox", "hostname", "node")
        # This network has no way out.
        commands = [
            "link set lo up",
            "link add cni0 type bridge",
            f"address add {ADDRESS}/24 dev cni0",
        ]
        for line in [*commands, "link set cni0 up", "route add default dev cni0"]:
            run("ip", *line.split())

    def start_runtime(self) -> None:
        ipam = {
            "type": "host-local",
            "subnet": "10.244.0.0/24",
            "routes": [{"dst": "0.0.0.0/0"}],
        }
        bridge = {"type": "bridge", "bridge": "cni0", "isGateway": True, "ipam": ipam}
        self.write(
            "cni/pods.conflist",
            {"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]},
        )
        settings = f"""
            version = 2
            disabled_plugins = ["io.containerd.internal.v1.opt"]
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "{PAUSE}"
            disable_cgroup = true
            disable_apparmor = true
            restrict_oom_score_adj = true
            cni = {{ bin_dir = "/usr/lib/cni", conf_dir = "{self.work}/cni" }}
        """
        self.start(
            "containerd",
            "containerd",
            "--config",
            self.write("containerd.toml", settings),
        )
        self.await_daemon(
            "containerd", lambda: succeeds("ctr", "--address", SOCKET, "version")
        )
        self.import_image(PAUSE, ["sleep", "infinity"], {})

    def import_image(
        self, name: str, entrypoint: list[str], programs: dict[str, Path]
    ) -> None:
        """Makes a stand-in image of BusyBox and these programs, since none can be pulled."""
        layer = io.BytesIO()
        with tarfile.open(fileobj=layer, mode="w", dereference=True) as tar:
            for own, path in ({"busybox": program("busybox")} | programs).items():
                tar.add(path, f"bin/{own}")
                linked = subprocess.run(
                    ["ldd", path], capture_output=True, text=True
                ).stdout
                for library in re.findall(r"\s(/\S+)", linked):
                    tar.add(library, library[1:])
            for applet in set(run("busybox", "--list").split()) - {"busybox"}:
                link = tarfile.TarInfo(f"bin/{applet}")
                link.type, link.linkname = tarfile.SYMTYPE, "busybox"
                tar.addfile(link)
        digest = hashlib.sha256(layer.getvalue()).hexdigest()
        config = {
            "architecture": {"x86_64": "amd64", "aarch64": "arm64"}[os.uname().machine],
            "os": "linux",
            "config": {
                "Entrypoint": entrypoint,
                "Env": ["PATH=/bin"],
                "User": "65532:65532",
            },
            "rootfs": {"type": "layers", "diff_ids": [f"sha256:{digest}"]},
        }
        manifest = [
            {"Config": "config.json", "RepoTags": [name], "Layers": ["layer.tar"]}
        ]
        files = {
            "config.json": json.dumps(config).encode(),
            "manifest.json": json.dumps(manifest).encode(),
        }
        with tarfile.open(self.work / "image.tar", "w") as tar:
            for file, content in (files | {"layer.tar": layer.getvalue()}).items():
                entry = tarfile.TarInfo(file)
                entry.size = len(content)
                tar.addfile(entry, io.BytesIO(content))
        run(
            "ctr",
            "--address",
            SOCKET,
            "--namespace",
            "k8s.io",
            "images",
            "import",
            self.work / "image.tar",
        )

    def start_control_plane(self) -> None:
        token, key = secrets.token_hex(), self.work / "accounts.key"
        run("openssl", "genpkey", "-quiet", "-algorithm", "RSA", "-out", key)
        server = {"server": f"https://{ADDRESS}:6443", "insecure-skip-tls-verify": True}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "own", "cluster": server}],
            "users": [{"name": "own", "user": {"token": token}}],
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "current-context": "own",
        }
        os.environ["KUBECONFIG"] = str(self.write("kubeconfig", config))
        os.environ["KUBECACHEDIR"] = str(self.work / "kubectl")
        self.start("etcd", "etcd", "--data-dir=etcd")
        self.start(
            "kube-apiserver",
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            f"--advertise-address={ADDRESS}",
            "--service-cluster-ip-range=10.96.0.0/24",
            "--cert-dir=certificates",
            f"--token-auth-file={self.write('tokens', f'{token},admin,admin,system:masters')}",
            "--service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--kubelet-preferred-address-types=InternalIP",
        )
        self.await_daemon(
            "kube-apiserver", lambda: succeeds("kubectl", "get", "--raw", "/readyz")
        )
        shared = ["--kubeconfig=kubeconfig", "--leader-elect=false", "--secure-port=0"]
        self.start("kube-scheduler", "kube-scheduler", *shared)
        self.start(
            "kube-controller-manager",
            "kube-controller-manager",
            *shared,
            f"--service-account-private-key-file={key}",
            "--flex-volume-plugin-dir=plugins",
        )
        self.start(
            "kube-proxy",
            "kube-proxy",
            "--kubeconfig=kubeconfig",
            "--masquerade-all",
            "--conntrack-max-per-core=0",
            "--conntrack-tcp-timeout-established=0",
            "--conntrack-tcp-timeout-close-wait=0",
        )
        zones = f".:53 {{\n bind {ADDRESS}\n kubernetes cluster.local {{\n  kubeconfig kubeconfig own\n }}\n}}\n"
        self.start("coredns", "coredns", "-conf", self.write("Corefile", zones))

    def start_kubelet(self) -> None:
        config = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "containerRuntimeEndpoint": f"unix://{SOCKET}",
            "authentication": {
                "anonymous": {"enabled": True},
                "webhook": {"enabled": False},
            },
            "authorization": {"mode": "AlwaysAllow"},
            "featureGates": {"KubeletInUserNamespace": True},
            "cgroupsPerQOS": False,
            "enforceNodeAllocatable": [],
            "failSwapOn": False,
            "evictionHard": {"nodefs.available": "1Gi"},
            "imageGCHighThresholdPercent": 100,
            "clusterDNS": [ADDRESS],
            "clusterDomain": "cluster.local",
            "resolvConf": "",
            "syncFrequency": "10s",
            "volumePluginDir": f"{self.work}/plugins",
        }
        self.start(
            "kubelet",
            "kubelet",
            "--kubeconfig=kubeconfig",
            f"--node-ip={ADDRESS}",
            f"--config={self.write('kubelet.json', config)}",
        )
        self.await_daemon(
            "kubelet",
            lambda: succeeds(
                "kubectl", "wait", "--for=condition=Ready", "node/node", "--timeout=1s"
            ),
        )

    def add_volumes(self) -> None:
        """Each volume is used once, so a claim that is made again gets an empty one."""
        default = {"storageclass.kubernetes.io/is-default-class": "true"}
        items: list[Json] = [
            {
                "apiVersion": "storage.k8s.io/v1",
                "kind": "StorageClass",
                "metadata": {"name": "local", "annotations": default},
                "provisioner": "kubernetes.io/no-provisioner",
                "volumeBindingMode": "WaitForFirstConsumer",
            }
        ]
        here = {"key": "kubernetes.io/hostname", "operator": "In", "values": ["node"]}
        for number in range(20):
            folder = self.work / f"volumes/{number}"
            folder.mkdir(parents=True)
            spec = {
                "storageClassName": "local",
                "capacity": {"storage": "20Gi"},
                "accessModes": ["ReadWriteOnce"],
                "local": {"path": str(folder)},
                "nodeAffinity": {
                    "required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}
                },
            }
            items.append(
                {
                    "apiVersion": "v1",
                    "kind": "PersistentVolume",
                    "metadata": {"name": f"local-{number}"},
                    "spec": spec,
                }
            )
        run(
            "kubectl",
            "create",
            "-f",
            "-",
            given=json.dumps({"apiVersion": "v1", "kind": "List", "items": items}),
        )

    def report(self) -> None:
        """Prints what may explain a failure."""
        logs = [*self.work.glob("*.log"), *self.work.glob("var/log/pods/*/*/*.log")]
        for log in sorted(logs):
            print(
                f"--- {log.relative_to(self.work)}",
                *(it[:400] for it in log.read_text().splitlines()[-8:]),
                sep="\n",
            )
        for what in ["pods", "events --field-selector type=Warning"]:
            subprocess.run(
                [
                    "kubectl",
                    "get",
                    "--all-namespaces",
                    "--request-timeout=5s",
                    *what.split(),
                ]
            )
