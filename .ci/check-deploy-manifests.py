#!/usr/bin/env python3
"""Checks rendered manifests, given as JSON lists: schemas, confinement, and who may reach whom."""

import json
import sys
from functools import cache
from ipaddress import ip_address, ip_network
from importlib import import_module
from pathlib import Path
from typing import Any

Json = dict[str, Any]

KUBERNETES = ["1.30", "1.37"]
NATS = "wattcommons-nats"
# Namespaces that the manifests do not make, with the labels that docs/deploy.md asks for.
OUTSIDE = {
    "internet": {},
    "monitoring": {"wattcommons/monitoring": "true"},
    "ingress": {"wattcommons/ingress": "true"},
}


@cache
def check_schema(text: str) -> None:
    """An unknown kind or field is an error."""
    item = json.loads(text)
    if item["apiVersion"] == "monitoring.coreos.com/v1":
        models = import_module("cloudcoil.models.prometheus_operator.v1")
        getattr(models, item["kind"]).model_validate(item, extra="forbid")
    else:
        for version in KUBERNETES:
            import_module("kubernetes_validate").validate(item, version, strict=True)


def check_confinement(pod: Json) -> None:
    """The `restricted` Pod Security Standard, a read-only root, and limits."""
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["runAsUser"] > 0
    assert pod["securityContext"]["seccompProfile"]["type"] == "RuntimeDefault"
    assert pod["automountServiceAccountToken"] is False
    assert not {"hostNetwork", "hostPID", "hostIPC", "initContainers"} & set(pod)
    allowed = {"configMap", "emptyDir", "persistentVolumeClaim", "projected", "secret"}
    assert all(set(volume) - {"name"} <= allowed for volume in pod["volumes"])
    for container in pod["containers"]:
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        # Without requests, a pod asks for its whole limits.
        for kind in ["requests", "limits"]:
            assert set(container["resources"][kind]) == {"cpu", "memory"}
        assert ":" in container["image"] and not container["image"].endswith(":latest")


def template_of(item: Json) -> Json:
    return dict(item["spec"].get("jobTemplate", item)["spec"]["template"])


def matches(selector: Json, labels: Json) -> bool:
    assert set(selector) <= {"matchLabels"}
    return bool(selector.get("matchLabels", {}).items() <= labels.items())


def holds(block: Json, space: str) -> bool:
    """Pods have private addresses, and the internet has public ones."""
    address = ip_address("203.0.113.7" if space == "internet" else "10.1.2.3")
    blocks = [block["cidr"], *block.get("except", [])]
    inside, *excepted = (address in ip_network(it) for it in blocks)
    return inside and not any(excepted)


class Cluster:
    """A party is a namespace and a StatefulSet's or CronJob's name, or a namespace of OUTSIDE and ""."""

    def __init__(self, items: list[Json]) -> None:
        self.items, self.templates = items, dict[tuple[str, str], Json]()
        self.pods = {(space, ""): dict[str, Any]() for space in OUTSIDE}
        for item in items:
            if item["kind"] in ["StatefulSet", "CronJob"]:
                party = item["metadata"]["namespace"], item["metadata"]["name"]
                self.templates[party] = template_of(item)
                self.pods[party] = self.templates[party]["metadata"]["labels"]

    def specs(self, kind: str, space: str) -> dict[str, Json]:
        return {
            item["metadata"]["name"]: item
            for item in self.items
            if (item["kind"], item["metadata"].get("namespace")) == (kind, space)
        }

    def admits(
        self, way: str, at: tuple[str, str], peer: tuple[str, str], port: int
    ) -> bool:
        def names(rule: Json) -> bool:
            if "ipBlock" in rule:
                return holds(rule["ipBlock"], peer[0])
            labels = {"kubernetes.io/metadata.name": peer[0]} | OUTSIDE.get(peer[0], {})
            spaces = rule.get("namespaceSelector")
            near = at[0] == peer[0] if spaces is None else matches(spaces, labels)
            return near and matches(rule.get("podSelector", {}), self.pods[peer])

        policies = [
            item["spec"]
            for item in self.specs("NetworkPolicy", at[0]).values()
            if way in item["spec"]["policyTypes"]
            and matches(item["spec"]["podSelector"], self.pods[at])
        ]
        side = "from" if way == "Ingress" else "to"
        return not policies or any(
            port in [it["port"] for it in rule["ports"]]
            and (side not in rule or any(map(names, rule[side])))
            for policy in policies
            for rule in policy.get(way.lower(), [])
        )

    def check_traffic(self) -> None:
        allowed = {
            (source, target, port)
            for source in self.pods
            for target in self.pods
            for port in [25, 443, 465, 587, 4222, 6222, 8222, 9470, 9471]
            if not {source[0], target[0]} <= set(OUTSIDE)
            and (target[0] in OUTSIDE or port in self.ports(target).values())
            and self.admits("Egress", source, target, port)
            and self.admits("Ingress", target, source, port)
        }
        nats = NATS, "nats"
        wanted = {(nats, nats, 6222)}
        for party in set(self.pods) - {nats}:
            if party[1] == "backup":
                wanted.add((party, (party[0], "settlement"), 9471))
                continue
            wanted.add((party, nats, 4222))
            if party[1] == "operator":
                wanted.add((("monitoring", ""), party, 9470))
                wanted.add((party, ("internet", ""), 443))
            if party[1] == "settlement":
                wanted |= {((it, ""), party, 9471) for it in ["monitoring", "ingress"]}
                wanted |= {(party, ("internet", ""), port) for port in [465, 587]}
                if "logins" in self.specs("NetworkPolicy", NATS):
                    wanted.add((nats, party, 9471))
        assert allowed == wanted, allowed ^ wanted

    def ports(self, party: tuple[str, str]) -> dict[str, int]:
        ports = self.templates[party]["spec"]["containers"][0].get("ports", [])
        return {it["name"]: it["containerPort"] for it in ports}

    def check_references(self, space: str) -> None:
        services = self.specs("Service", space)
        pods = {it: labels for it, labels in self.pods.items() if it[0] == space}
        budgets = self.specs("PodDisruptionBudget", space).values()
        for name, item in self.specs("StatefulSet", space).items():
            labels = pods[space, name]
            assert item["spec"]["serviceName"] in services
            assert item["spec"]["volumeClaimTemplates"]
            assert matches(item["spec"]["selector"], labels)
            assert sum(matches(it["spec"]["selector"], labels) for it in budgets) == 1
        for service in services.values():
            selector = {"matchLabels": service["spec"]["selector"]}
            [party] = [it for it, labels in pods.items() if matches(selector, labels)]
            for port in service["spec"]["ports"]:
                assert self.ports(party)[port["targetPort"]] == port["port"]
        for ingress in self.specs("Ingress", space).values():
            assert ingress["spec"]["ingressClassName"]
            [rule] = ingress["spec"]["rules"]
            assert ingress["spec"]["tls"][0]["hosts"] == [rule["host"]]
            for path in rule["http"]["paths"]:
                backend = path["backend"]["service"]
                [port] = services[backend["name"]]["spec"]["ports"]
                assert port["name"] == backend["port"]["name"]
                assert (path["path"], path["pathType"]) != ("/", "Prefix")
        for name, monitor in self.specs("ServiceMonitor", space).items():
            spec, labels = monitor["spec"], services[name]["metadata"]["labels"]
            assert matches(spec["selector"], labels)
            assert labels[spec["jobLabel"]] == f"wattcommons-{name}"
            [port] = services[name]["spec"]["ports"]
            assert [it["port"] for it in spec["endpoints"]] == [port["name"]]


def main() -> None:
    for file in map(Path, sys.argv[1:]):
        items = json.loads(file.read_text())
        cluster = Cluster(items)
        for item in items:
            try:
                check_schema(json.dumps(item))
                match item["kind"]:
                    case "Secret":
                        raise AssertionError("manifests only name their Secrets")
                    case "Pod":
                        check_confinement(item["spec"])
                    case "StatefulSet" | "CronJob":
                        check_confinement(template_of(item)["spec"])
                    case "Namespace":
                        labels = item["metadata"]["labels"]
                        level = labels["pod-security.kubernetes.io/enforce"]
                        assert level == "restricted"
                        cluster.check_references(item["metadata"]["name"])
            except Exception:
                print(f"{file.stem}: {item['kind']} {item['metadata']}:")
                raise
        if any(item["kind"] == "StatefulSet" for item in items):
            cluster.check_traffic()
        print(f"{file.stem}: {len(items)} objects are in order")


if __name__ == "__main__":
    main()
