"""Carry out the Dockerfile's steps in clean Debian roots, and try the result offline as its own user.

This is for a machine with no Docker engine. It needs root, debootstrap, unshare and chroot.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template

_REPOSITORY = Path(__file__).resolve().parents[1]
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
# Steps reach the network as this machine does, with its name servers, certificates and proxies. None of it stays.
_NETWORK_VARIABLES = re.compile(r"HF_HUB_.*|HF_ENDPOINT|PIP_INDEX_URL|PIP_DEFAULT_TIMEOUT|(?i:(https?|no)_proxy)")
_CERTIFICATES = "/run/host-certificates.crt"
_MOUNTS = (
    'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" && mount -t tmpfs tmpfs "$0/run" && '
    f'cp /etc/ssl/certs/ca-certificates.crt "$0{_CERTIFICATES}" && exec "$@"'
)


@dataclass
class Image:
    """A root file system, with the settings that a Dockerfile has given it so far."""

    root: Path
    environment: dict[str, str] = field(default_factory=lambda: {"PATH": _PATH})
    workdir: str = "/"
    user: str = "0"
    entrypoint: list[str] = field(default_factory=list)

    def copy_to(self, root: Path) -> "Image":
        """Copy the file system, and return an image of the copy with the same settings."""
        subprocess.run(["cp", "--archive", self.root, root], check=True)
        return replace(self, root=root, environment=dict(self.environment))

    def host_path(self, name: str) -> Path:
        """Return where a path of the image is on this machine. A relative one starts at `workdir`."""
        return self.root / Path(self.workdir, name).relative_to("/")

    def run(self, command: Sequence[str], *, online: bool, capture: bool = False) -> str:
        """Run a command in the image, in new namespaces. Return its output if `capture` is set."""
        environment = {"HOME": "/root" if self.user == "0" else "/nonexistent", **self.environment}
        namespaces = ["unshare", "--mount", "--pid", "--fork"]
        if online:
            environment |= {name: value for name, value in os.environ.items() if _NETWORK_VARIABLES.fullmatch(name)}
            environment |= dict.fromkeys(["PIP_CERT", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"], _CERTIFICATES)
        else:
            namespaces.append("--net")
        env = ["env", "-i", f"--chdir={self.workdir}", *(f"{name}={value}" for name, value in environment.items())]
        chroot = ["chroot", f"--userspec={self.user}:{self.user}", str(self.root)]
        wrapped = [*namespaces, "sh", "-c", _MOUNTS, str(self.root), *chroot, *env, *command]
        process = subprocess.run(wrapped, check=True, text=True, stdout=subprocess.PIPE if capture else None)
        return process.stdout or ""


def read_instructions(dockerfile: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the arguments of each instruction, with continued lines joined."""
    for line in dockerfile.read_text().replace("\\\n", "").splitlines():
        if line.strip() and not line.startswith("#"):
            name, _, rest = line.partition(" ")
            yield name, rest


def build(dockerfile: Path, work: Path) -> Image:
    """Carry out a Dockerfile, with a folder in `work` for each stage, and return the last stage."""
    subprocess.run(["debootstrap", "--variant=minbase", "bookworm", work / "debian"], check=True)
    image = Image(work / "debian")
    stages = {"debian:bookworm-slim": image}
    for name, rest in read_instructions(dockerfile):
        print(f"--> {name} {rest}", flush=True)
        match name, shlex.split(rest):
            case "FROM", [parent, *alias]:
                label = alias[-1] if alias else "image"
                image = stages[label] = stages[parent].copy_to(work / label)
            case "RUN", _:
                image.run(["/bin/sh", "-c", rest], online=True)
            case "ENV", pairs:
                assignments = [Template(pair).substitute(image.environment).partition("=") for pair in pairs]
                image.environment |= {variable: value for variable, _, value in assignments}
            case "WORKDIR", [folder]:
                image.workdir = folder
                image.host_path(".").mkdir(parents=True, exist_ok=True)
            case "COPY", [origin, source, target] if origin.startswith("--from="):
                _copy(stages[origin.removeprefix("--from=")].host_path(source), image.host_path(target))
            case "COPY", [*sources, target]:
                for source in sources:
                    _copy(_REPOSITORY / source, image.host_path(target), ignored=("__pycache__", "*.so"))
            case "USER", [user]:
                image.user = user
            case "ENTRYPOINT", _:
                image.entrypoint = json.loads(rest)
            case "CMD", _:
                pass
            case _:
                raise SystemExit(f"This script does not know the instruction: {name} {rest}")
    return image


def _copy(source: Path, target: Path, ignored: Sequence[str] = ()) -> None:
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, ignore=shutil.ignore_patterns(*ignored), dirs_exist_ok=True)
    else:
        shutil.copy2(source, target)


def check(image: Image) -> None:
    """Try the image offline, and exit at the first check that fails."""

    def expect(what: str, holds: bool) -> None:
        print(f"{'ok' if holds else 'FAILED'}: {what}", flush=True)
        if not holds:
            raise SystemExit(1)

    def output(*command: str) -> str:
        return image.run(["sh", "-c", '"$@" 2>&1', "sh", *command], online=False, capture=True)

    expect("the user is not root", output("id", "-u").strip() != "0")
    expect("there is no network", re.findall(r"(\w+):", output("cat", "/proc/net/dev")) == ["lo"])
    for preset in ("fast", "default", "accurate"):
        clip = "/opt/kikitori/demo/build/demo/calls-test/0024.wav"
        text = output(*image.entrypoint, "transcribe", clip, "--preset", preset)
        expect(f"{preset} transcribes, with nothing to prepare: {text.strip()}", text.endswith("遅れていますか？\n"))
        expect("and says nothing else", text.count("\n") == 1)
    print(output(*image.entrypoint, "run", "/opt/kikitori/demo/configs/demo.toml"))
    expect("the demo config writes a report", image.host_path("results/demo/report.html").stat().st_uid != 0)
    expect("Dask is there", "version" in output("dask", "--version"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a new folder, with room for 8 GB")
    work = parser.parse_args().work.absolute()
    work.mkdir(parents=True)
    check(build(_REPOSITORY / "docker/Dockerfile", work))


if __name__ == "__main__":
    main()
