"""Where a job's processes and devices are, in one line however many they are."""

from collections.abc import Iterable

_MOST_SHOWN = 4


def summary(processes: Iterable[tuple[str, str]]) -> str:
    """From each process's host and devices, a text such as `[0] [1] on a, b; [0, 1] on c`."""
    on_host: dict[str, list[str]] = {}
    for host, devices in processes:
        on_host.setdefault(host, []).append(f"[{devices}]")
    alike: dict[str, list[str]] = {}
    for host, own in on_host.items():
        alike.setdefault(" ".join(own), []).append(host)
    parts = [f"{devices} on {_some(hosts)}" for devices, hosts in list(alike.items())[:_MOST_SHOWN]]
    if rest := sum(map(len, list(alike.values())[_MOST_SHOWN:])):
        parts.append(f"others on {rest} more")
    return "; ".join(parts)


def _some(hosts: list[str]) -> str:
    if len(hosts) <= _MOST_SHOWN:
        return ", ".join(hosts)
    return f"{hosts[0]}, {hosts[1]}, …, {hosts[-1]} ({len(hosts)} hosts)"
