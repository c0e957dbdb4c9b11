"""The policies that come with the package. A command can ask for them before it loads JAX."""

from pathlib import Path

NAMES = ("default", "lgm50t")


def shipped_policy(source: str | Path) -> Path | None:
    """The file of the policy with that name, if there is one."""
    name = str(source).strip().lower()
    return Path(__file__).with_name(f"{name}_policy.npz") if name in NAMES else None
