#!/usr/bin/env python3
"""Prints the packages that Home Assistant needs for its default integrations and the named ones."""

import json
import re
import sys
import sysconfig
from pathlib import Path

package = Path(sysconfig.get_path("purelib")) / "homeassistant"
components = package / "components"
# Whatever the start-up code names in its list of defaults, and the base of every kind of entity.
start_up = (package / "bootstrap.py").read_text()
defaults = start_up[start_up.index("\nDEFAULT_INTEGRATIONS = ") :].split("}")[0]
waiting = [*sys.argv[1:], *re.findall(r'^ +"(\w+)",', defaults, re.MULTILINE)]
manifests = {
    path.parent.name: json.loads(path.read_text())
    for path in components.glob("*/manifest.json")
}
waiting += [
    name for name, it in manifests.items() if it.get("integration_type") == "entity"
]
seen: set[str] = set()
needs: set[str] = set()
while waiting:
    name = waiting.pop()
    if name in manifests and name not in seen:
        seen.add(name)
        needs.update(manifests[name].get("requirements", []))
        waiting += manifests[name].get("dependencies", [])
        if name in ("assist_pipeline", "conversation", "camera", "tts"):
            waiting += manifests[name].get("after_dependencies", [])
print("\n".join(sorted(needs)))
