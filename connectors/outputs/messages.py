"""The JSON form of a record, which every output keeps in the outbox and most of them send."""

import hashlib
import json
import math
import re
from datetime import UTC, datetime
from typing import Any, Literal, get_args
from urllib.parse import quote
from zoneinfo import ZoneInfo

from connectors.live import Record

RESULT, ALERT, CLEANING = "twin", "twin_alerts", "twin_cleanings"
Message = dict[str, Any]
Severity = Literal["info", "warning", "critical"]

_RESERVED = re.compile(r"[%/+#]|[^ -~]")


def to_json(record: Record) -> bytes:
    time = datetime.fromtimestamp(record.time, UTC).isoformat().replace("+00:00", "Z")
    known = {name: value for name, value in record.fields.items() if isinstance(value, str) or math.isfinite(value)}
    message = {"measurement": record.measurement, "time": time, **record.tags, **known}
    if record.measurement == ALERT:
        message.setdefault("subject", "")
        if record.zone != "UTC":
            message["timezone"] = record.zone
        event = [message.get(key) for key in ("time", "asset", "alert", "subject", "state")]
        message["id"] = hashlib.sha256(json.dumps(event).encode()).hexdigest()[:32]
    return json.dumps(message, separators=(",", ":"), default=float).encode()


def alert_json(record: Record, min_severity: Severity) -> bytes | None:
    """None unless the record is an alert of at least that severity."""
    severities = get_args(Severity)
    too_mild = record.fields.get("severity") in severities[: severities.index(min_severity)]
    return to_json(record) if record.measurement == ALERT and not too_mild else None


def seconds(message: Message) -> float:
    return datetime.fromisoformat(message["time"]).timestamp()


def headline(alert: Message) -> str:
    """One line, such as "WARNING aph: sensor_fault (gas_in)"."""
    label = alert["severity"] if alert["state"] == "raised" else alert["state"]
    subject = f" ({alert['subject']})" if alert["subject"] else ""
    line = f"{label.upper()} {alert['asset']}: {alert['alert']}{subject}"
    return "".join(letter if letter.isprintable() else " " for letter in line)


def account(alert: Message) -> str:
    """What follows the headline. It gives the time, since a message may be delivered late."""
    time = datetime.fromisoformat(alert["time"]).astimezone(ZoneInfo(alert.get("timezone", "UTC")))
    return f"{alert.get('message', '')}\n{time:%Y-%m-%d %H:%M:%S %Z}"


def path(*names: str) -> str:
    """Names joined by `/` for a topic or a node. Separators, wildcards and what cannot be printed are %-encoded."""

    def encoded(found: re.Match[str]) -> str:
        letter = found[0]
        return letter if letter.isprintable() and not letter.isascii() else quote(letter, "", errors="replace")

    return "/".join(_RESERVED.sub(encoded, name) for name in names if name)
