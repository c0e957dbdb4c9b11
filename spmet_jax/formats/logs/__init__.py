"""Cycler logs, current profiles and plans, read as cyclers and spreadsheets save them."""

from spmet_jax.formats.logs.log import Log, LogOptions
from spmet_jax.formats.logs.reader import read_log

__all__ = ["Log", "LogOptions", "read_log"]
