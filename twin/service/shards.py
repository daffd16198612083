"""Shares a plant's assets among several services."""

import hashlib
import re
from typing import NamedTuple

from twin.errors import InputError

MOST_SHARDS = 10_000


class Shard(NamedTuple):
    number: int = 0
    total: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """N/N is 0/N, so that shards may be counted from 0 or from 1."""
        if match := re.fullmatch(r"\s*([0-9]{1,5})\s*/\s*([0-9]{1,5})\s*", text):
            number, total = map(int, match.groups())
            if 1 <= total <= MOST_SHARDS and number <= total:
                return cls(number % total, total)
        raise InputError(
            f"--shard: found {text!r:.40}; expected I/N such as 0/4, with I from 0 to N - 1 and N up to {MOST_SHARDS}"
        )

    def holds(self, asset: str) -> bool:
        return shard_of(asset, self.total) == self.number

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


def shard_of(asset: str, total: int) -> int:
    """Stores depend on this: it must give the same answer on every machine and in every release."""
    return int.from_bytes(hashlib.sha256(asset.encode()).digest()[:8]) % total
