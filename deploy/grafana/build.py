"""Write the two dashboards: `python deploy/grafana/build.py`. A test checks that the files are up to date."""

from pathlib import Path
from typing import NamedTuple

from grafana_foundation_sdk.builders import dashboard, prometheus, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
# Grafana escapes a multi-valued variable for a regular expression, so a symbol stays text.
_CHOSEN = 'underlying=~"$underlying", expiry=~"$expiry"'
_RATE = "[$__rate_interval]"


class Panel(NamedTuple):
    title: str
    unit: str
    queries: dict[str, str]  # by legend


def _chain(metric: str, label: str = "", *, estimated: bool = False, note: str = "") -> dict[str, str]:
    """One line for each chain, whichever worker has it."""
    labels = ["root", "expiry", *([label] if label else []), *(["estimator"] if estimated else [])]
    chosen = _CHOSEN + (', estimator=~"$estimator"' if estimated else "")
    legend = " ".join([*(f"{{{{{name}}}}}" for name in labels), note]).strip()
    return {legend: f"max by ({', '.join(labels)}) (superhedge_chain_{metric}{{{chosen}}})"}


def _percentiles(metric: str) -> dict[str, str]:
    buckets = f"sum by (le) (rate(superhedge_{metric}_seconds_bucket[5m]))"
    return {f"p{p}": f"histogram_quantile({p / 100}, {buckets})" for p in (50, 99)}


def _rate(metric: str, label: str) -> dict[str, str]:
    return {f"{{{{{label}}}}}": f"sum by ({label}) (rate({metric}{_RATE}))"}


_AGE = Panel(
    "Age of the last estimate",
    "s",
    {legend: f"time() - {query}" for legend, query in _chain("last_publish_timestamp_seconds").items()},
)
MARKET = [
    Panel(
        "Spot and forward",
        "none",
        {"{{underlying}} spot": f"max by (underlying) (superhedge_chain_spot{{{_CHOSEN}}})"} | _chain("forward"),
    ),
    Panel("At-the-money volatility", "percentunit", _chain("atm_volatility", estimated=True)),
    Panel("Probability of a move by expiry", "percentunit", _chain("move_probability", "move", estimated=True)),
    Panel("VaR of a long future", "none", _chain("var", "level", estimated=True)),
    Panel("CVaR of a long future", "none", _chain("cvar", "level", estimated=True)),
    Panel("Skewness", "none", _chain("skewness", estimated=True)),
    Panel("Shift from the previous snapshot", "percentunit", _chain("shift_ratio")),
    Panel("Efficient asks", "percentunit", _chain("efficient_ratio")),
    Panel("Quotes priced inside the spread", "percentunit", _chain("inside_spread_ratio")),
    Panel("Mass and bubble", "none", _chain("mass", note="mass") | _chain("bubble", note="bubble")),
    Panel("Chains by flag", "none", {"{{flag}}": f"count by (flag) (superhedge_chain_flag{{{_CHOSEN}}})"}),
    _AGE,
]
SERVICE = [
    Panel("Workers", "none", {"up": 'sum(up{job="superhedge"})', "ready": "sum(superhedge_ready)"}),
    Panel("Quotes by outcome", "cps", _rate("superhedge_quotes_total", "outcome")),
    Panel("Rejects by reason", "cps", _rate("superhedge_rejects_total", "reason")),
    Panel("Lag", "short", {"partition {{partition}}": "max by (partition) (superhedge_lag_messages)"}),
    Panel("From close to publish", "s", _percentiles("publish_latency")),
    Panel("Fit time", "s", _percentiles("fit")),
    Panel("Commits", "cps", _rate("superhedge_commits_total", "result")),
    Panel("Commit time", "s", _percentiles("commit")),
    Panel(
        "Trouble in the last 10 minutes",
        "none",
        {
            name.replace("_", " "): f"sum(increase(superhedge_{name}_total[10m]))"
            for name in ("restores", "reconnects", "estimator_failures", "messages_lost")
        },
    ),
    Panel(
        "Chains",
        "none",
        {"{{instance}}": "superhedge_chains", "without metrics": "sum(superhedge_chains_without_metrics)"},
    ),
    Panel("CPU", "percentunit", _rate('process_cpu_seconds_total{job="superhedge"}', "instance")),
    Panel("Memory", "bytes", {"{{instance}}": 'process_resident_memory_bytes{job="superhedge"}'}),
    _AGE,
]


def _variable(name: str, series: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).datasource(_SOURCE).query(f"label_values({series}, {name})")
    variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)
    everything = model.VariableOption(text="All", value="$__all")
    return variable.multi(True).include_all(True).all_value(".+").current(everything)


def _dashboard(name: str, panels: list[Panel]) -> str:
    board = dashboard.Dashboard(f"superhedge {name}").uid(f"superhedge-{name}").tags(["superhedge"])
    board.refresh("30s").time("now-3h", "now").tooltip(model.DashboardCursorSync.CROSSHAIR)
    board.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    board.with_variable(_variable("underlying", "superhedge_chain_market_open"))
    board.with_variable(_variable("expiry", 'superhedge_chain_market_open{underlying=~"$underlying"}'))
    if panels is MARKET:
        board.with_variable(_variable("estimator", "superhedge_chain_skewness"))
    for number, (title, unit, queries) in enumerate(panels, 1):
        panel = timeseries.Panel().id(number).title(title).unit(unit).datasource(_SOURCE).span(8).height(8)
        for letter, (legend, query) in zip("ABCD", queries.items(), strict=False):
            panel.with_target(prometheus.Dataquery().ref_id(letter).expr(query).legend_format(legend))
        board.with_panel(panel)
    return JSONEncoder(sort_keys=True, indent=2).encode(board.build()) + "\n"


def dashboards() -> dict[str, str]:
    return {"market.json": _dashboard("market", MARKET), "service.json": _dashboard("service", SERVICE)}


if __name__ == "__main__":
    for file, text in dashboards().items():
        (Path(__file__).parent / "dashboards" / file).write_text(text)
