"""Hosts on one machine: network namespaces joined by a bridge on the first, with names."""

import shutil
import subprocess

from support.daemons import COMMAND

_ENTER = 'mount --bind "$0" /etc/hosts && ip link set lo up && echo ready && exec cat'


def why_no_namespaces():
    for tool in ("unshare", "nsenter", "ip", "nft"):
        if not shutil.which(tool):
            return f"{tool} is not installed"
    trial = "ip link add type veth && ip addr add fd00::1/64 dev veth0 && nft add table inet t"
    probe = subprocess.run(["unshare", "--net", "--mount", "sh", "-c", trial], capture_output=True)
    return probe.returncode and f"cannot make test hosts: {probe.stderr.decode().strip()}"


class Host:
    """Its namespaces last as long as its processes, so there is nothing else to clean up."""

    def __init__(self, directory, names_file):
        directory.mkdir()
        self.directory = directory
        command = ["unshare", "--net", "--mount", "sh", "-c", _ENTER, names_file]
        self._keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._keeper.stdout.readline() == b"ready\n"
        self.pid = self._keeper.pid
        self._prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount", f"--wd={directory}"]
        self._daemons = []

    def shell(self, script):
        done = subprocess.run([*self._prefix, "sh", "-ec", script], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def codedinv(self, arguments):
        command = [*self._prefix, *COMMAND, *arguments.split()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self, role, **settings):
        variables = [f"CODEDINV_{name.upper()}={value}" for name, value in settings.items()]
        with (self.directory / "log").open("a") as log:
            command = [*self._prefix, "env", *variables, *COMMAND, role]
            self._daemons.append(subprocess.Popen(command, stderr=log))
        return self._daemons[-1]

    def log(self):
        return (self.directory / "log").read_text()

    def close(self):
        for process in (*self._daemons, self._keeper):
            process.kill()
            process.communicate()


class Network:
    """Host number n has the addresses 10.71.50.n, which its name gives, fd71:50::n and fe80::n."""

    def __init__(self, directory, names):
        self._directory, self._names = directory, names
        self.hosts = {}

    def __enter__(self):
        names_file = self._directory / "hosts"
        lines = [f"10.71.50.{number} {name}" for number, name in enumerate(self._names, 1)]
        names_file.write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))
        try:
            for number, name in enumerate(self._names, 1):
                self.hosts[name] = Host(self._directory / name, names_file)
                self._connect(self.hosts[name], number)
        except BaseException:
            self.__exit__()
            raise
        return self.hosts

    def __exit__(self, *_):
        for host in self.hosts.values():
            host.close()

    def _connect(self, host, number):
        hub = self.hosts[self._names[0]]
        if host is hub:
            hub.shell("ip link add lan type bridge && ip link set lan address 02:00:00:00:00:01")
        else:
            hub.shell(
                f"ip link add port{number} type veth peer name lan netns {host.pid}\n"
                f"ip link set port{number} master lan up"
            )
        host.shell(
            f"ip addr add 10.71.50.{number}/24 dev lan\n"
            f"ip addr add fd71:50::{number}/64 dev lan nodad\n"
            f"ip addr add fe80::{number}/64 dev lan nodad\n"
            "ip link set lan up"
        )
