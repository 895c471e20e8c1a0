import math

import numpy as np
import pytest

import adp
from adp.models import display
from adp.models.display import Displayed, rows_of

NAME = "<script>alert(1)</script>"


class Thing(Displayed):
    summary = f"About {NAME}."
    warnings = (f"Mind {NAME}.",)

    @property
    def tables(self):
        prices = rows_of(
            name=[NAME, "b", "c"], price=[1, 2.71828, math.nan], price_error=[0, 0.05, 0]
        )
        return {"prices": prices, NAME: rows_of(**{NAME: np.arange(500)}), "empty": []}


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_table_becomes_a_frame_of_the_library_asked_for(library):
    import narwhals

    pytest.importorskip(library)
    native = Thing().to_frame(library=library)
    assert type(native).__module__.startswith(library)
    frame = narwhals.from_native(native)
    assert frame["name"].to_list() == [NAME, "b", "c"]
    assert frame["price"].is_null().to_list() == [False, False, True]
    assert len(Thing().to_frame(NAME, library=library)) == 500
    assert len(Thing().to_frame("empty", library=library)) == 0


def test_either_library_is_enough_and_with_none_the_error_says_what_to_do(monkeypatch):
    pytest.importorskip("polars")
    monkeypatch.setattr(display, "find_spec", lambda name: name == "polars")
    assert type(Thing().to_frame()).__module__.startswith("polars")
    with pytest.raises(adp.InputError, match="pip install pandas"):
        Thing().to_frame(library="pandas")
    with pytest.raises(adp.InputError, match='Did you mean "prices"'):
        Thing().to_frame("price")


def test_a_notebook_gets_escaped_text_and_the_first_rows():
    page = Thing()._repr_html_()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;") == 5
    assert "<td>2.72 ± 0.05</td>" in page
    assert "first 12 of 500" in page
    assert len(page) < 2000
