import pytest

from adp.mdp.model import dynamics


@pytest.fixture
def uncompiled(monkeypatch):
    """Run models as Python, which for a tiny one saves the second that compiling takes."""
    monkeypatch.setattr(dynamics, "INTERPRETED", True)
