"""Install the checkout into its .venv. Called by environment.sh as: environment.py ROOT run|dev"""

import fcntl
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

# How a line of pip's log begins, and what the first such line means.
STAGES = {
    "Obtaining ": "Reading the project",
    "Collecting ": "Fetching packages",
    "WARNING: Retrying": "The package index does not answer: trying again",
    "Installing collected packages": "Installing packages",
}


def works(python: Path, code: str) -> bool:
    """Whether `python` runs `code`."""
    try:
        return subprocess.run([python, "-I", "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def create(folder: Path) -> None:
    """Make an empty environment. Some systems package Python without the means to put pip into one."""
    bare = importlib.util.find_spec("ensurepip") is None
    if bare and importlib.util.find_spec("pip") is None:
        sys.exit(
            "error: this Python has neither ensurepip nor pip. On Debian or Ubuntu, install python3-venv"
        )
    # Not sys.executable: where the folder is activated, that is what is about to be cleared.
    base = os.path.realpath(sys.executable)
    subprocess.run([base, "-I", "-m", "venv", "--clear", *["--without-pip"] * bare, folder], check=True)


def run_pip(command: list[str], root: str, lock: int) -> int:
    """Run pip and return its status. Shows a line for each stage, or its whole log if it fails."""
    log, stages = [], dict(STAGES)
    with subprocess.Popen(
        command,
        cwd=root,
        pass_fds=[lock],
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as pip:
        for line in pip.stdout or ():
            log.append(line)
            for sign in [sign for sign in stages if line.lstrip().startswith(sign)]:
                print(f"  {stages.pop(sign)}", flush=True)
    if pip.returncode:
        print(*log, sep="", end="", flush=True)
    return pip.returncode


def install(root: str, flavour: str) -> None:
    folder = Path(root, ".venv")
    python, unfinished = folder / "bin" / "python", folder / ".installing"
    # The lock ends with the last process that holds it, so a killed set-up leaves none behind.
    lock = os.open(root, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:
        print("This file system has no locks: let the set-up end before starting another.")
    stamp = os.fsencode(root) + b"\n" + Path(root, "pyproject.toml").read_bytes()
    usable = not unfinished.exists() and works(python, "import sys; sys.exit(sys.version_info < (3, 11))")
    installed = folder / f".installed-{flavour}"
    if usable and installed.is_file() and installed.read_bytes() == stamp:
        return  # another run did it while this one waited
    print(f"Setting up {folder}. This takes a few minutes, once.", flush=True)
    own_pip = usable and works(python, "import pip._internal.cli.main")
    if not own_pip and not (usable and any(folder.glob(".installed-*"))):
        create(folder.resolve())
        own_pip = works(python, "import pip")
    for old in folder.glob(".installed-*"):
        old.write_bytes(b"")
    unfinished.touch()
    pip = (
        [str(python), "-P", "-m", "pip"]
        if own_pip
        else [sys.executable, "-m", "pip", "--python", str(python)]
    )
    target = ".[dev]" if flavour == "dev" else "."
    command = [*pip, "install", "--disable-pip-version-check", "--editable", target]
    status = run_pip(command, root, lock)
    if status >= 0:  # pip that was not killed leaves the environment in order
        unfinished.unlink()
    if status:
        sys.exit("error: the set-up failed, as pip explains above. The same command tries again")
    # pip compiles no editable package, and PYTHONDONTWRITEBYTECODE would have every run do it afresh.
    subprocess.run([python, "-I", "-m", "compileall", "-qq", Path(root, "jaxbbo")])
    for name in {"run", flavour}:
        (folder / f".installed-{name}").write_bytes(stamp)


if __name__ == "__main__":
    try:
        install(*sys.argv[1:])
    except KeyboardInterrupt:
        print("interrupted: the same command starts the set-up again")
        sys.exit(130)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: the set-up failed: {error}")
