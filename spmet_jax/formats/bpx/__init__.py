"""Cells as Battery Parameter eXchange (BPX) files, with what BPX lacks in their user-defined section."""

from spmet_jax.formats.bpx.reader import from_bpx, read_bpx
from spmet_jax.formats.bpx.writer import save_cell, to_bpx

__all__ = ["from_bpx", "read_bpx", "save_cell", "to_bpx"]
