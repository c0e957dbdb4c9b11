"""A program written against a release keeps working, so the interface changes only on purpose."""

import json

from tests.public_interface import RECORD, interface


def test_the_interface_is_the_recorded_one():
    """Add names, and optional arguments at the end; then renew the record. Never take from it."""
    assert interface() == json.loads(RECORD.read_text(encoding="utf-8"))
