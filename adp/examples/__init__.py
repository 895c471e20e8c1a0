"""Markets and models that come with the package. `adp/files/processes.py` lists the processes."""

from pathlib import Path

EXAMPLES = {
    "link-linear": "One link with linear curves, from the paper's section 8",
    "link-power": "One link with power curves, from the paper's section 8",
    "three-regions": "Ride hailing in three regions in a row, on the paper's Figure 2 graph",
    "couriers": "Five zones in dollars: today's prices, a fare cap, a pay floor and impatience",
    "rush-hour": "One link whose volumes follow the hours of the day",
    "erratum": "The N network of the authors' erratum, with unbounded queues",
    "city": "A generated city of 40 zones, with unbounded queues",
}
MODEL_EXAMPLES = {
    "lost-sales": "A model: order stock four periods ahead; demand that finds none is lost.",
    "perishable": "A model: order stock that keeps for three days.",
    "discounted-queue": "A model: a queue of 50,000 states whose server can work faster at a cost.",
    "selling": "A model: price 30 seats over 100 steps.",
}


def model_file(name: str) -> Path:
    """The Python file of a bundled model."""
    return Path(__file__).parent / "models" / f"{name.replace('-', '_')}.py"


def example_file(name: str) -> Path | None:
    """An example's file. The city has none, being generated."""
    return None if name == "city" else Path(__file__).parent / f"{name}.toml"
