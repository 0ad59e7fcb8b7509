"""Which risks a study joins, and on which base."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from firmrisk.data.inputs.market.carbon import read_carbon
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.results import Check, Findings, Remark
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.market import CarbonInputs, MarketInputs
from firmrisk.data.vetted.seismic import SeismicInputs

BASES = ("orders", "market", "valuation")
WORDS = {
    "orders": "orders",
    "market": "asset returns",
    "valuation": "cash flow",
    "carbon": "carbon",
    "seismic": "earthquakes",
}


@dataclass(frozen=True)
class FirmInputs:
    risks: tuple[str, ...]
    """By their sections' names, the base first."""
    orders: OrdersInputs | None
    market: MarketInputs | None
    seismic: SeismicInputs | None
    carbon: CarbonInputs | None
    findings: Findings

    @property
    def base(self) -> str:
        return self.risks[0]

    @property
    def new(self) -> bool:
        """Whether the joint figures are new. The market model carries carbon, and the valuation earthquakes."""
        return self.risks not in (("market", "carbon"), ("valuation", "seismic"))


def risks_of(sections: Sections) -> tuple[str, ...]:
    """The base and the risks laid on it; nothing where there is no base."""
    base = next((name for name in BASES if getattr(sections, name)), None)
    carbon, seismic = sections.carbon, sections.seismic
    if base is None:
        return ()
    costly = carbon is not None and (base == "market" or (carbon.priced and carbon.method != "fixed"))
    shaken = seismic is not None and bool(seismic.assets and (seismic.hazard or seismic.sources))
    return (base, *(["carbon"] if costly else []), *(["seismic"] if shaken else []))


def read_inputs(study: Study, earlier: Mapping[str, Any]) -> FirmInputs:
    """Join the inputs that the other models have read."""
    sections, risks = study.sections, risks_of(study.sections)
    orders, market, seismic = (earlier.get(name) for name in ("orders", "market", "seismic"))
    if sections.carbon is not None and sections.market is None:
        if not risks:
            raise study.error("carbon", "no model here pays for carbon", "Add [orders], [market] or [valuation]")
        if "carbon" not in risks:
            cause = "a fixed haircut acts on the assets of [market], which this study lacks"
            raise study.error("carbon.method", cause, 'Use "allowance", with emissions and price')
    carbon, findings = market.carbon if market and "carbon" in risks else None, Findings()
    if "carbon" in risks and risks[0] != "market":
        month: str | None
        if orders:
            month, years = str(orders.book.months[-1]), orders.section.horizon_months / 12
        else:
            assert sections.valuation is not None
            month, years = sections.valuation.as_of, sections.valuation.years
            month = month or (seismic.history.months[-1] if seismic and seismic.history else None)
        carbon = read_carbon(study, month, years)
        findings = carbon.findings if sections.market is None else findings
    return FirmInputs(risks, orders, market, seismic, carbon, findings + Findings.of(*_describe(sections, risks)))


def listed(risks: tuple[str, ...] | list[str]) -> str:
    """Such as "orders, carbon and earthquakes"."""
    words = [WORDS[risk] for risk in risks]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _describe(sections: Sections, risks: tuple[str, ...]) -> Iterator[Remark]:
    base = risks[0]
    yield f"The joint figures carry {listed(risks)}, taken as independent, on the model of [{base}]."
    if beside := [f"[{name}]" for name in BASES if name != base and getattr(sections, name)]:
        yield f"The figures of {' and '.join(beside)} stand beside the joint ones and are not part of them."
    if base == "market":
        yield "The share price may already reflect these risks. Where it does, they are counted twice."
    elif "carbon" in risks:
        yield "The cost of carbon comes on top of the stated costs, and none of it is passed on to customers."
    if base == "orders":
        yield (
            "In the joint value, carbon, repairs, lost business and premiums lower the profit that is taxed. "
            "An investment, such as a retrofit, earns no tax relief."
        )
    if base == "valuation" and sections.valuation and sections.valuation.debt is None:
        yield "There is no joint PD, which needs valuation.debt."
    if sections.carbon is not None and "carbon" not in risks:
        message = "A fixed carbon haircut is no running cost, so the joint figures leave carbon out."
        yield Check("firm.carbon", "warn", message, advice='Use method = "allowance" to include it.')
