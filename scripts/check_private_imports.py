"""A leading underscore means "for this file only". ruff checks attributes; this checks imports."""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

PRIVATE = re.compile(r"(^|\.)_(?!_)")


def faults(file: Path) -> Iterator[str]:
    if PRIVATE.match(file.stem):
        yield f"{file}: a module's name has no leading underscore"
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in filter(PRIVATE.search, (start + alias.name for alias in node.names)):
                yield f"{file}:{node.lineno}: imports the private name {name}"


if __name__ == "__main__":
    files = (file for folder in sys.argv[1:] for file in sorted(Path(folder).rglob("*.py")))
    sys.exit("\n".join(fault for file in files for fault in faults(file)) or None)
