from dataclasses import replace

import pytest
from browser import opened

import adp

NAME = '<script>document.title="x"</script>'


def renamed(market):
    old = market.servers[0].name
    links = [replace(link, server=NAME) if link.server == old else link for link in market.links]
    servers = [replace(market.servers[0], name=NAME), *market.servers[1:]]
    return replace(market, servers=servers, links=links)


RESULTS = {
    "link": lambda: adp.solve(renamed(adp.load_market("link-linear")), degree=4),
    "exact": lambda: adp.exact(renamed(adp.load_market("three-regions", queue_cap=2))),
    "city": lambda: adp.solve(renamed(adp.generate_city(20)), time_limit=2),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_the_report_draws_offline_and_shows_names_as_text(kind, tmp_path):
    result = RESULTS[kind]()
    result.save(tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.title() == result.market.name
        assert page.locator(".verdict p").first.text_content() == result.summary.splitlines()[0]
        charts = page.locator(".chart")
        assert charts.count() == 5
        for at in range(5):
            assert charts.nth(at).locator(".trace path").count() > 0
        assert page.locator("tbody tr").count() == len(result.market.types)
        assert page.locator("td").first.text_content() == NAME
