"""Keeps what is wrong at present, and logs it once an hour rather than once a second."""

import logging
import os
import re
import threading
import time
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

REMINDER_INTERVAL = 3600.0  # s
LEAST_REPEAT_INTERVAL = 60.0  # s, for a problem that comes and goes
LONGEST_MESSAGE = 1000
SHORTEST_SECRET = 4

log = logging.getLogger("twin")

_SECRET_KEY = re.compile(r"password|passphrase|token|secret|authorization|api.?key", re.IGNORECASE)
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PASSWORD_IN_URL = re.compile(r"://[^/:@]*:([^/]+)@")


class Secrets:
    """The connectors keep secrets out of their messages. This catches one that a library or a server repeats."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        blocks = {key: block for key, block in document.items() if key != "assets"}
        found = {secret for secret in _secrets_in("", blocks) if len(secret) >= SHORTEST_SECRET}
        self._longest_first = sorted(found, key=len, reverse=True)

    def hide(self, text: str) -> str:
        for secret in self._longest_first:
            text = text.replace(secret, "***")
        return text


def _secrets_in(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _secrets_in(name, item)
    elif isinstance(value, str):
        text = _VARIABLE.sub(lambda match: os.environ.get(match[1], ""), value)
        yield from [text] if _SECRET_KEY.search(key) else _PASSWORD_IN_URL.findall(text)


@dataclass
class _Problem:
    message: str = ""
    blocks_readiness: bool = False
    until: float = 0.0
    logged_cause: str = ""
    logged_at: float = -float("inf")
    is_logged: bool = False  # the log's last word on it is that it is open


class Problems:
    """A key names one of a bounded set of things that can go wrong. Any thread may use it."""

    def __init__(self, secrets: Secrets) -> None:
        self._secrets = secrets
        self._known: dict[Hashable, _Problem] = {}
        self._turn = threading.Lock()

    def report(
        self,
        key: Hashable,
        message: str,
        *,
        blocks_readiness: bool = False,
        lasting: float = float("inf"),
        cause: str = "",
        error: BaseException | None = None,
    ) -> None:
        """It stands until resolved, or for `lasting` seconds. A new `cause` makes it news again.

        An `error` is unexpected, and its traceback is logged.
        """
        now = time.monotonic()
        message = " ".join(self._secrets.hide(message).split())[:LONGEST_MESSAGE]
        with self._turn:
            problem = self._known.setdefault(key, _Problem())
            is_news = not problem.is_logged or problem.until < now or cause != problem.logged_cause
            problem.message, problem.blocks_readiness, problem.until = message, blocks_readiness, now + lasting
            if now - problem.logged_at < (LEAST_REPEAT_INTERVAL if is_news else REMINDER_INTERVAL):
                return
            problem.logged_at, problem.is_logged, problem.logged_cause = now, True, cause
        log.log(logging.WARNING if error is None else logging.ERROR, "%s", message, exc_info=error)

    def mention(self, key: Hashable, message: str) -> None:
        """Log something that is no problem, at most once a minute."""
        now = time.monotonic()
        with self._turn:
            known = self._known.setdefault(key, _Problem())
            if now - known.logged_at < LEAST_REPEAT_INTERVAL:
                return
            known.logged_at = now
        log.info("%s", self._secrets.hide(message))

    def resolve(self, key: Hashable, message: str) -> None:
        with self._turn:
            if (problem := self._known.get(key)) is None:
                return
            was_logged, problem.is_logged, problem.until = problem.is_logged, False, 0.0
        if was_logged:
            log.info("%s", message)

    def current(self, only_blocking: bool = False) -> list[str]:
        now = time.monotonic()
        with self._turn:
            standing = [problem for problem in self._known.values() if problem.until > now]
        return [problem.message for problem in standing if problem.blocks_readiness or not only_blocking]
