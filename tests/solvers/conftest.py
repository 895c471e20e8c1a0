import tempfile

import pytest


@pytest.fixture(autouse=True)
def _save_failed_lps_with_the_test(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("saved")))
