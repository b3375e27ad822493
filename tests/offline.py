"""Runs a command with no network, and fails if it so much as tried to reach one.

    python tests/offline.py COMMAND...

In a network namespace of its own, every packet finds no route. The kernel counts those, so this
also sees what compiled libraries do.
"""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

UNSHARE = ["unshare", "--map-root-user", "--net"]


def is_possible():
    with suppress(OSError):
        return subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0
    return False


def attempts():
    names, values = map(str.split, Path("/proc/net/snmp").read_text().splitlines()[:2])
    count, six = int(values[names.index("OutNoRoutes")]), Path("/proc/net/snmp6")
    words = six.read_text().split() if six.exists() else []
    return count + (int(words[words.index("Ip6OutNoRoutes") + 1]) if words else 0)


if __name__ == "__main__":
    if sys.argv[1] != "--inside":
        sys.exit(subprocess.call([*UNSHARE, sys.executable, __file__, "--inside", *sys.argv[1:]]))
    status = subprocess.call(sys.argv[2:])
    sys.exit(f"it tried the network {attempts()} times" if attempts() else status)
