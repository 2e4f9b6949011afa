"""An emulated board with no network, driven through QEMU's guest agent, which needs no login."""

import base64
import itertools
import json
import socket
import subprocess
import time

from tests.needs import program

PATIENCE_S = 600  # emulation on a busy host is very slow


def wait_for(condition, what, patience_s=PATIENCE_S):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(1)
    return result


def host(name, package, *arguments):
    command = [program(name, package), *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Machine:
    def __init__(self, images, folder, receiver_pty, can_pty):
        self._images, self._folder = images, folder
        self._ptys = receiver_pty, can_pty
        self._qemu = self._guest = None
        self._calls = itertools.count(1)
        self._boot_disk = folder / "boot.img"
        self.nmea_file = folder / "nmea.log"  # what leaves the third serial port
        host("cp", "coreutils", "--sparse=always", images / "root.img", folder)
        host("mkfs.vfat", "dosfstools", "-C", self._boot_disk, "256000")
        host("mkfs.ext4", "e2fsprogs", "-q", folder / "state.img", "64M")

    def power_on(self, root_mode="rw"):
        folder, (receiver_pty, can_pty) = self._folder, self._ptys
        # NumPy's wheels need SSE4.2, which QEMU's default processor lacks.
        options = f"""
            -accel tcg -cpu Nehalem -m 512 -nic none -display none -no-reboot -device i6300esb
            -kernel {self._images}/vmlinuz -initrd {self._images}/initrd.img
            -drive if=virtio,format=raw,cache=unsafe,file={folder}/root.img
            -drive if=virtio,format=raw,cache=unsafe,file={self._boot_disk}
            -drive if=virtio,format=raw,throttling.iops-write=40,file={folder}/state.img
            -chardev file,id=console,append=on,path={folder}/console.log -serial chardev:console
            -chardev serial,id=wheels,path={can_pty} -serial chardev:wheels
            -serial file:{self.nmea_file}
            -object can-bus,id=bus -device kvaser_pci,canbus=bus
            -device virtio-serial
            -chardev serial,id=receiver,path={receiver_pty}
            -device virtserialport,chardev=receiver,name=receiver
            -chardev socket,id=guest,server=on,wait=off,path={folder}/guest.sock
            -device virtserialport,chardev=guest,name=org.qemu.guest_agent.0
        """
        kernel = f"root=/dev/vda {root_mode} console=ttyS0 quiet mitigations=off no_timer_check"
        qemu = program("qemu-system-x86_64", "qemu-system-x86")
        self.nmea_file.write_bytes(b"")
        self._qemu = subprocess.Popen([qemu, *options.split(), "-append", kernel])

    def wait_until_off(self):
        self._qemu.wait(PATIENCE_S)
        self.pull_plug()

    def shut_down(self):
        if self._qemu.poll() is None:
            self.start("systemctl poweroff")
        self.wait_until_off()

    def pull_plug(self):
        if self._guest:
            self._guest.close()
            self._guest = None
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def put_on_boot_partition(self, name, content):
        """As from a laptop, while the board is off."""
        copy = self._folder / "copy"
        copy.write_bytes(content)
        host("mcopy", "mtools", "-o", "-i", self._boot_disk, copy, f"::{name}")

    def boot_partition_bytes(self):
        return self._boot_disk.read_bytes()

    def start(self, script):
        call = {"path": "/bin/sh", "arg": ["-ec", script], "capture-output": True}
        return self._call("guest-exec", **call)["pid"]

    def attempt(self, script):
        """The exit status and output of a shell script, run as root."""
        pid = self.start(f"exec 2>&1\n{script}")

        def result():
            status = self._call("guest-exec-status", pid=pid)
            return status["exited"] and status

        status = wait_for(result, script, 3 * PATIENCE_S)
        return status.get("exitcode"), base64.b64decode(status.get("out-data", "")).decode().strip()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}"
        return output

    def _call(self, command, **arguments):
        if self._guest is None:
            self._guest = wait_for(self._connect, "the guest agent's socket")
        call = {"execute": command, "arguments": arguments, "id": next(self._calls)}
        self._guest.write(json.dumps(call).encode() + b"\n")
        self._guest.flush()
        reply = json.loads(self._guest.readline())
        assert reply["id"] == call["id"] and "return" in reply, reply
        return reply["return"]

    def _connect(self):
        assert self._qemu.poll() is None, "the machine is off"
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE_S)
            if connection.connect_ex(str(self._folder / "guest.sock")) == 0:
                return connection.makefile("rwb")
        return None
