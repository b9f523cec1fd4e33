"""Sets up .venv with essplan built from this checkout, then runs one task in it.

python bootstrap.py example [options of essplan plan]
python bootstrap.py test    [options of pytest]
python bootstrap.py bench   [options of pytest]
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("ESSPLAN_VENV", ROOT / ".venv"))
SCRIPTS = ENVIRONMENT / "bin"
TASKS = {
    "example": (".", ["-m", "essplan", "plan"]),
    "test": (".[test]", ["-m", "pytest", "--numprocesses=auto", "--dist=worksteal"]),
    "bench": (".[bench]", ["-m", "pytest", "bench", "--benchmark-autosave"]),
}


def python(*arguments: str) -> None:
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")])
    status = subprocess.call([SCRIPTS / "python", *arguments], cwd=ROOT, env=os.environ | {"PATH": path})
    if status:
        sys.exit(status)


def install(requirement: str) -> None:
    if not (SCRIPTS / "pip").exists():
        venv.create(ENVIRONMENT, with_pip=True)
    print(f"Installing into {ENVIRONMENT}. The first build takes a few minutes.", file=sys.stderr)
    # uv installs several times faster, so it is used where it is at hand.
    has_uv = (SCRIPTS / "uv").exists()
    pip = (
        ["-m", "uv", "pip", "install", "--reinstall-package=essplan"] if has_uv else ["-m", "pip", "install"]
    )
    pip.append("--quiet")
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    python(*pip, *tools, "cmake", "ninja")
    # With its tools and its folder kept, a later build compiles only what has changed.
    python(
        *pip, "--no-build-isolation", "--config-settings=build-dir=build/python", "--editable", requirement
    )


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    requirement, command = TASKS[sys.argv[1]]
    install(requirement)
    python(*command, *sys.argv[2:])


if __name__ == "__main__":
    main()
