"""What the routes and the commands do. Each checks its input at once, and returns the work still to be done."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hhw.calibration import fit
from hhw.pde import driver, registry
from hhw.pde.control import Control
from hhw.pricing.chain import price_chain
from hhw.pricing.engine import pricing_job
from service.schemas import examples, requests, to_core, to_json
from service.schemas.parsing import validate
from service.schemas.to_json import Json


@dataclass(frozen=True)
class Task:
    run: Callable[[Control], Json]
    deadline: float | None


def price(data: Any) -> Task:
    request = to_core.price_request(validate(requests.PriceRequest, data))
    return Task(
        lambda control: to_json.result(driver.run(pricing_job(request, control), control)[0]), request.numerics.deadline
    )


def chain(data: Any) -> Task:
    schema = validate(requests.ChainRequest, data)
    calendar = to_core.Calendar(schema.valuation_date)
    market, model, maturities, numerics = to_core.together(
        lambda: to_core.market(schema.market, calendar),
        lambda: to_core.model(schema.model),
        lambda: calendar.each("maturities", schema.maturities),
        lambda: to_core.numerics(schema.numerics),
    )

    def run(control: Control) -> Json:
        return to_json.chain(price_chain(market, model, schema.type, schema.strikes, maturities, numerics, control))

    return Task(run, numerics.deadline)


def calibrate(data: Any, progress: fit.Progress | None = None) -> Task:
    schema = validate(requests.CalibrateRequest, data)
    calendar = to_core.Calendar(schema.valuation_date)
    market, quotes, model, numerics = to_core.together(
        lambda: to_core.market(schema.market, calendar),
        lambda: to_core.quotes(schema.quotes, calendar),
        lambda: schema.model and to_core.model(schema.model),
        lambda: to_core.numerics(schema.numerics),
    )

    def run(control: Control) -> Json:
        return to_json.calibration(
            fit.calibrate(market, quotes, model, schema.free, numerics.backend, control, progress)
        )

    return Task(run, numerics.deadline)


def warm_up(control: Control) -> None:
    """Compile or load the kernels, and run the code that a first request would otherwise wait for."""
    registry.installed().choose(control.backend)
    registry.installed().choose("auto", cpu=True)  # a GPU's stand-in
    example = examples.BY_ROUTE["/v1/price"]["European call"]
    price(example | {"numerics": {"grid": {"spot": 8, "variance": 4, "time": 2}}}).run(control)
