"""Builds the disk of a Debian 12 host. It has no network, so what the page would download is put there beforehand."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support.data import ROOT
from tests.support.programs import need

CACHE = ROOT / ".vm"
RELEASED = "19b9f6c"
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels", "DEBIAN_FRONTEND": "noninteractive"}
BARE_HOST = "linux-image-amd64,systemd-sysv,udev,dbus,kmod,adduser,iproute2,e2fsprogs,python3"
AGENT_UNIT = """[Service]
ExecStart=/usr/bin/python3 /root/agent.py
Restart=always
"""


def run(*arguments, **options):
    return subprocess.run([str(each) for each in arguments], check=True, **options)


def page_block(name):
    text = (ROOT / "docs/station.md").read_text()
    return re.search(rf"<!-- vm: {name} -->\n```sh\n(.*?)```", text, re.DOTALL)[1]


def requirements(project_text):
    project = tomllib.loads(project_text)["project"]
    return [*project["dependencies"], *project["optional-dependencies"].get("modem", [])]


def copy_sources(root):
    """This checkout as it stands, and the released one."""
    for name in ("clone", "released"):
        shutil.rmtree(root / "root" / name, ignore_errors=True)
        (root / "root" / name).mkdir()
    listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT, capture_output=True, text=True).stdout
    names = [name for name in listed.split("\0") if (ROOT / name).is_file()]
    run("cp", "--parents", "-t", root / "root/clone", *names, cwd=ROOT)
    packed = run("git", "archive", RELEASED, cwd=ROOT, capture_output=True).stdout
    run("tar", "-x", "-C", root / "root/released", input=packed)


def build_root():
    """It is kept until the page's first commands, or the dependencies, change."""
    released = run("git", "show", f"{RELEASED}:pyproject.toml", cwd=ROOT, capture_output=True, text=True).stdout
    wanted = [requirements((ROOT / "pyproject.toml").read_text()), requirements(released), ["setuptools>=77"]]
    root, stamp = CACHE / "root", CACHE / "stamp"
    recipe = hashlib.sha256(repr((BARE_HOST, page_block("install"), wanted)).encode()).hexdigest()
    if stamp.exists() and stamp.read_text() == recipe:
        return root
    assert sys.version_info[:2] == (3, 11), "the wheels are made by this Python, and Debian 12 has 3.11"
    shutil.rmtree(CACHE, ignore_errors=True)
    CACHE.mkdir()
    run(
        need("mmdebstrap"),
        "--variant=apt",
        f"--include={BARE_HOST}",
        "--skip=cleanup/apt/lists",
        "--dpkgopt=force-unsafe-io",
        "bookworm",
        root,
    )
    for each in wanted:
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--wheel-dir", root / "wheels", *each)
    copy_sources(root)
    # No service may start on this host.
    (policy := root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
    policy.chmod(0o755)
    inside = {"PATH": "/usr/sbin:/usr/bin", "HOME": "/root"} | OFFLINE
    run(need("chroot"), root, "bash", "-ec", "cd /root/clone\n" + page_block("install"), env=inside)
    policy.unlink()
    stamp.write_text(recipe)
    return root


def build_disk(disk):
    """Gives the kernel and its initial RAM disk."""
    assert os.geteuid() == 0, "building the machine needs root"
    root = build_root()
    copy_sources(root)
    shutil.copy(Path(__file__).with_name("agent.py"), root / "root")
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    (root / "etc/hostname").write_text("station\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost station\n")
    (root / "etc/fstab").write_text("/dev/vda / ext4 defaults 0 1\n")
    run(need("mke2fs"), "-q", "-F", "-t", "ext4", "-d", root, disk, "6G")
    return max(root.glob("boot/vmlinuz-*")), max(root.glob("boot/initrd.img-*"))
