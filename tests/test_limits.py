import pytest

from a4a_py import limits
from a4a_py.errors import OptionError


def test_a_request_may_take_half_of_the_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_size", lambda: 8 * 2**30)
    limits.require_memory(4 * 2**30, "It", "Ask for less.")
    with pytest.raises(OptionError, match=r"It would need about 4.5 GB.* 4.0 GB. Ask for less"):
        limits.require_memory(4.5 * 2**30, "It", "Ask for less.")


def test_the_memory_is_the_computer_s_or_its_container_s(monkeypatch, tmp_path):
    psutil = pytest.importorskip("psutil")
    pytest.importorskip("resource")
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", [limit])
    limit.write_text("max\n")
    assert limits.memory_size() == psutil.virtual_memory().total
    limit.write_text("123456\n")
    assert limits.memory_size() == 123456
