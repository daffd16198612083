"""The service's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 5.0, 10.0, 30.0, 60.0)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"twin_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"twin_{name}", meaning, labels, registry=registry)

        self.steps = counter("steps", "Steps taken")
        self.late_steps = counter("late_steps", "Steps committed only once the next was due")
        self.backfilled_rows = counter("backfilled_rows", "Result rows computed again from a source's history")
        self.asset_errors = counter("asset_errors", "Steps of an asset that failed")
        self.step_delay = Histogram(
            "twin_step_delay_seconds", "From a step's time to its commit", buckets=_SECONDS, registry=registry
        )
        self.last_step = gauge("last_step_timestamp_seconds", "The time of the last committed step")
        self.assets = gauge("assets", "Assets by their latest status", "status")
        self.open_alerts = gauge("open_alerts", "Alerts that are raised", "severity")
        self.store_bytes = gauge("store_bytes", "The size of the store")
        self.source_up = gauge("source_up", "1 while the source is connected", "source")
        self.readings = counter("readings", "Readings received", "source", "outcome")
        self.rejected = counter("rejected_payloads", "Payloads and tags that could not be used", "source", "cause")
        self.output_up = gauge("output_up", "1 while the output accepts what it is sent", "output")
        self.waiting = gauge("outbox_records", "Records waiting in the outbox", "output")
        self.sent = counter("sent_records", "Records delivered", "output")
        self.set_aside = counter("set_aside_records", "Records that an output rejected for good", "output")
        self.dropped = counter("dropped_records", "Records dropped from a full outbox", "output")
