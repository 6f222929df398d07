"""Which velproj a process runs. The version number alone would miss two commits of one version."""

import hashlib
from pathlib import Path

import velproj


def _sources_digest() -> str:
    root = Path(velproj.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:10]


# Taken on import: a worker that is upgraded on disk still runs its old code.
RELEASE = f"velproj {velproj.__version__} (sources {_sources_digest()})"
