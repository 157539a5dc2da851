"""Which code this is. Installs from a repository share a version number."""

import hashlib
from pathlib import Path

import tiledforest


def release_of(package: Path) -> str:
    digest = hashlib.sha256()
    paths = *package.rglob("*.py"), *package.rglob("*.npz")
    sources = {path.relative_to(package).as_posix(): path for path in paths}
    for name in sorted(name for name in sources if "/." not in f"/{name}"):
        digest.update(sources[name].read_bytes().replace(b"\r\n", b"\n"))
    return f"{tiledforest.__version__}+{digest.hexdigest()[:12]}"


RELEASE = release_of(Path(tiledforest.__file__).parent)
