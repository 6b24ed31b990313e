"""Debian's kernel in QEMU, under software emulation, with a shell on its console.

It sees this machine's programs read-only. Its network reaches nothing but the forwarded ports.
"""

import os
import re
import select
import shutil
import stat
import subprocess
import sys
import time
from pathlib import Path

from tests.support.needs import ROOT

UNPACKED = ROOT / ".hwsim"
CONTROLLER = "10.0.2.100"  # in QEMU's own network
_MODULES = "virtio_pci", "virtio_net", "9pnet_virtio", "9p", "veth", "mac80211_hwsim"
# Code that is loaded at a new address would be translated anew.
_FOR_SPEED = "norandmaps nokaslr mitigations=off init_on_alloc=0 cryptomgr.notests"
_DONE = "@@ exit"
_INIT = """#!/box/busybox sh
/box/busybox --install -s /box
export PATH=/tools:/box
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
mount -t debugfs debug /sys/kernel/debug
exec </dev/console >/dev/console 2>&1
stty -echo -icanon
{setup}
while echo "{done} $?"; read -r line; do eval "$line" </dev/null; done
"""


class Machine:
    """`files` has the bytes of each path. Its PATH is /tools, then BusyBox's programs."""

    def __init__(self, directory, radios, ports, files):
        places = "/usr", sys.base_prefix, sys.prefix, ROOT
        shares = sorted({Path(each).resolve() for each in places})
        shares = [x for x in shares if not any(other in x.parents for other in shares)]
        modules, files = _modules(), dict(files)
        setup = [
            f"insmod /modules/{name}" + f" radios={radios}" * name.startswith("mac80211_hwsim")
            for name in modules
        ]
        options = "ro,trans=virtio,cache=loose,msize=262144"
        setup += [
            f"mkdir -p '{x}'; mount -t 9p -o {options} s{n} '{x}'" for n, x in enumerate(shares)
        ]
        files |= {f"/modules/{name}": path.read_bytes() for name, path in modules.items()}
        for name in "regulatory.db", "regulatory.db.p7s":
            files[f"/lib/firmware/{name}"] = next(UNPACKED.rglob(f"{name}-debian")).read_bytes()
        busybox = shutil.which("busybox")
        files |= carried(busybox, "/box/busybox")
        files["/init"] = _INIT.format(setup="\n".join(setup), done=_DONE).encode()
        (directory / "initrd").write_bytes(_cpio(files))
        forwards = "".join(
            f",guestfwd=tcp:{CONTROLLER}:{port}-cmd:{busybox} nc 127.0.0.1 {port}" for port in ports
        )
        command = ["qemu-system-x86_64", "-accel", "tcg", "-smp", "1", "-m", "1024", "-no-reboot"]
        # Its clock counts instructions, so that a busy host sets off no timeout within it.
        command += ["-icount", "shift=0,sleep=on"]
        command += ["-nodefaults", "-display", "none", "-serial", "stdio"]
        command += [
            "-kernel",
            next(UNPACKED.glob("boot/vmlinuz-*")),
            "-initrd",
            directory / "initrd",
        ]
        command += ["-append", f"console=ttyS0 loglevel=1 panic=-1 {_FOR_SPEED}"]
        command += ["-nic", f"user,model=virtio-net-pci,restrict=on,ipv6=off{forwards}"]
        for number, share in enumerate(shares):
            options = "security_model=none,readonly=on,multidevs=remap"
            command += ["-virtfs", f"local,path={share},mount_tag=s{number},{options}"]
        self._command = command

    def __enter__(self):
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        try:
            assert not self._answer()[0]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def attempt(self, line):
        """Its exit code and its output."""
        self._process.stdin.write(f"{line}\n".encode())
        self._process.stdin.flush()
        return self._answer()

    def run(self, line):
        code, output = self.attempt(line)
        assert not code, f"{line}: {output}"
        return output

    def _answer(self):
        text, deadline, console = "", time.monotonic() + 300, self._process.stdout
        while not (found := re.search(rf"{_DONE} (\d+)\r?\n", text)):
            assert select.select([console], [], [], max(0, deadline - time.monotonic()))[0], text
            more = os.read(console.fileno(), 65536)
            assert more, f"QEMU has ended: {text}"
            text += more.decode(errors="replace")
        return int(found[1]), text[: found.start()].replace("\r", "")


def _modules():
    """Each after those that it depends on."""
    paths = {path.stem.replace("-", "_"): path for path in UNPACKED.rglob("*.ko")}
    ordered = {}

    def add(name):
        needed = re.search(rb"\0depends=([^\0]*)", paths[name].read_bytes())[1].decode()
        for other in filter(None, needed.replace("-", "_").split(",")):
            add(other)
        ordered.setdefault(paths[name].name, paths[name])

    for name in _MODULES:
        add(name)
    return ordered


def carried(program, path):
    """The files that it takes to have a program at that path."""
    listed = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
    libraries = {each: Path(each).read_bytes() for each in re.findall(r"(/\S+) \(0x", listed)}
    return libraries | {path: Path(program).read_bytes()}


def _cpio(files):
    """In the kernel's format for an initramfs."""
    folders = sorted({str(parent) for path in files for parent in Path(path).parents} - {"/"})
    entries = [(path, stat.S_IFDIR, b"") for path in folders]
    entries += [(path, stat.S_IFREG, data) for path, data in files.items()]
    archive = bytearray()
    for number, (path, kind, data) in enumerate([*entries, ("TRAILER!!!", 0, b"")]):
        name = path.lstrip("/").encode() + b"\0"
        fields = number, kind | 0o755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name), 0
        for part in b"070701" + b"".join(b"%08x" % each for each in fields) + name, data:
            archive += part
            archive += bytes(-len(archive) % 4)
    return archive
