import numpy as np
import plotly.graph_objects as go
from browser import opened

from adp.report.page import Chart, Shown, Table, Text, render_page

NAME = '</script><script>document.title="x"</script><b>a</b> &amp; b'


def test_page_draws_offline_shows_names_as_text_and_sorts(tmp_path):
    bars = go.Figure(go.Bar(x=[NAME, "b"], y=np.array([1.0, 2.0]), name=NAME, showlegend=True))
    rows = [[NAME, 1200.5], ["closed", float("nan")], ["b", np.int64(9)], ["c", Shown("10%", 10)]]
    sections = [Text("Words", NAME), Chart("Bars", bars, NAME), Table("Types", ["a", "b"], rows)]
    path = tmp_path / "page.html"
    path.write_text(render_page(NAME, f"First.\n\n{NAME}", sections), encoding="utf-8")
    with opened(path) as page:
        assert page.title() == NAME
        assert page.locator(".verdict p").all_text_contents() == ["First.", NAME]
        assert page.locator(".chart .point").count() == 2
        assert page.locator(".xtick").first.text_content() == NAME
        assert page.locator(".legendtext").text_content() == NAME
        for order in (["b", "c", NAME, "closed"], [NAME, "c", "b", "closed"]):
            page.locator("th").nth(1).click()
            assert page.locator("td:first-child").all_text_contents() == order


def test_page_without_charts_leaves_plotly_out():
    page = render_page("Title", "Fine.", [Text("Copy", "a < b", verbatim=True)])
    assert "<pre>a &lt; b</pre>" in page
    assert len(page) < 10_000
