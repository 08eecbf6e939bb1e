"""What was released stays. Lines of public_interface.txt are only ever added."""

from pathlib import Path

import pytest

from tests.public_interface import ABSENT, facts

pytest.importorskip("dask.array")
RECORDED = set(Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines())


def test_nothing_that_was_released_has_changed():
    assert [line for line in sorted(RECORDED - facts()) if not line.startswith(ABSENT)] == []


def test_nothing_is_public_by_accident():
    assert sorted(facts() - RECORDED) == [], "make these private, or record them"
