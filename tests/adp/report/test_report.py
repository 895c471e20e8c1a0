"""The report of `solve` and `exact`, as a reader sees it in Chromium."""

import re
from dataclasses import replace

import pytest
from browser import opened

import adp
from adp import Linear, Link, Market, Power, Type

NAME = '<script>document.title="x"</script>'


def numbers(texts):
    return [float(re.sub(r"[$,]", "", text.split()[0])) for text in texts]


def section(page, heading):
    return page.locator("section", has=page.locator("h2", has_text=heading))


def column(table, title):
    at = next(at for at, text in enumerate(table.locator("th").all_inner_texts()) if title in text)
    return table.locator(f"tbody tr:not([hidden]) td:nth-child({at + 1})").all_text_contents()


def assert_adds_up(texts, profit):
    revenue, pay, margin, *costs, total = numbers(texts)
    assert revenue - pay == pytest.approx(margin, abs=1e-9)
    assert margin - sum(costs) == pytest.approx(total, abs=1e-9)
    assert total == pytest.approx(profit, rel=2e-3)


def quick_page(market, path, events):
    """The page of a policy that takes no search."""
    run = adp.simulate(market, threshold=2, cut=1, events=events, workers=1)
    path.write_text(run.page(), encoding="utf-8")
    return run


def test_two_types_in_money_beside_todays_prices(tmp_path):
    market = Market(
        [Type(NAME, Power.through(rate=30, price=8, elasticity=1), min_price=7.5)],
        [Type("riders", Linear.through(rate=30, price=14, elasticity=-1.5), max_price=15)],
        [Link(NAME, "riders")],
        holding_cost=10,
        queue_cap=8,
        name=NAME,
        patience=0.3,
        abandonment_cost=1,
        time_unit="hour",
        currency="$",
    )
    result = adp.solve(market, time_limit=20, workers=1, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.title() == NAME
        opening = page.locator(".lead")
        names = [
            "Revenue",
            "Pay",
            "Revenue less pay",
            "Cost of waiting",
            "Cost of leaving",
            "Profit",
        ]
        assert column(opening, "Per hour")[1:7] == [f"{name} ($)" for name in names]
        assert_adds_up(column(opening, "This policy")[1:7], result.cash_profit)
        assert page.locator(".verdict p").first.text_content() == next(result.sentences())
        others = section(page, "simpler ways")
        assert "“Tuned two-price” gives each type two prices" in others.inner_text()
        today = result.compared["today"].evaluation
        assert_adds_up(column(opening, "Today's prices")[1:7], today.cash_profit)
        assert today.prices.mean == pytest.approx([8, 14])
        assert numbers(column(opening, "Today's")[7:9]) == [14, 8]
        assert "rests wholly on the elasticities" in result.summary
        types = section(page, "by type")
        assert column(types, "Type") == ["riders", NAME]
        assert column(types, "Today's price") == ["14.00", "8.00"]
        assert numbers(column(types, "Mean wait (minutes)")) == pytest.approx(
            60 * result.evaluation.waiting_times.mean[::-1], rel=0.01
        )
        assert set(column(section(page, "limits cost"), "Limit")) == {"pay floor", "fare cap"}
        for chart in page.locator(".chart").all():
            assert chart.locator(".trace path").count() > 0


def test_ten_types_are_all_drawn_and_keep_their_colours(tmp_path):
    market = adp.load_market("couriers")
    run = quick_page(market, tmp_path / "page.html", 50_000)
    with opened(tmp_path / "page.html") as page:
        assert_adds_up(page.locator(".sum dd").all_text_contents(), run.cash_profit)
        types = section(page, "by type")
        swatches = types.locator(".swatch").evaluate_all("all => all.map(s => s.style.background)")
        colours = dict(zip(column(types, "Type"), swatches, strict=True))
        assert len(set(colours.values())) == 5
        expected = [colours[kind.name] for kind in market.types]
        lines = section(page, "against queue").locator(".scatterlayer .js-line")
        assert sorted(lines.evaluate_all("all => all.map(s => s.style.stroke)")) == sorted(expected)
        dots = section(page, "The network").locator(".point")
        assert dots.evaluate_all("all => all.map(s => s.style.fill)") == expected
        marks = section(page, "any policy").locator(".ytick").all_text_contents()
        assert set(marks) == {"this policy", "certified bound", "fluid value"}
        assert types.locator(".scroll").evaluate("box => box.scrollWidth <= box.clientWidth")


@pytest.mark.slow
def test_522_types_sort_and_filter_and_any_can_be_drawn(tmp_path):
    city = replace(adp.generate_city(261), patience=0.2, currency="$", time_unit="hour")
    run = quick_page(city, tmp_path / "page.html", 300_000)
    with opened(tmp_path / "page.html") as page:
        assert_adds_up(page.locator(".sum dd").all_text_contents(), run.cash_profit)
        types = section(page, "by type")
        assert len(column(types, "Type")) == 522
        types.locator("th", has_text="Matches").click()
        matches = numbers(text.removeprefix("< ") for text in column(types, "Matches"))
        assert matches[0] < matches[260] < matches[-1]
        types.locator("input").fill("zone 261 server")
        assert column(types, "Type") == ["zone 261"]
        prices = section(page, "against queue")
        before = prices.locator(".scatterlayer .js-line").count()
        prices.locator("select").select_option(index=1)
        assert 10 <= before == prices.locator(".scatterlayer .js-line").count() - 2
