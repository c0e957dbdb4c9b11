"""Cycler logs, current profiles and plans, read as cyclers and spreadsheets save them."""

from spmet_jax.formats.logs.options import LogOptions
from spmet_jax.formats.logs.reader import read_log
from spmet_jax.measured.log import Log

__all__ = ["Log", "LogOptions", "read_log"]
