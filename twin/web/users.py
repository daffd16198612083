"""Who a visitor is: by a password, by the cookie that signing in gave, or by a trusted proxy's word."""

import base64
import hmac
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv6Address
from typing import get_args

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from twin.units import DAY, HOUR
from twin.web.settings import LONGEST_NAME, Role, WebSettings, ip_address

FREE_GUESSES, LONGEST_WAIT = 3, 300.0  # then the wait doubles from 1 s
STRANGERS = 1024  # unknown names share so many counts, which bounds the memory
# A wall display stays signed in. Whoever may change things signs in for each shift.
SESSION_LENGTH: dict[Role, float] = {"viewer": 400 * DAY, "operator": 16 * HOUR, "engineer": 16 * HOUR}


@dataclass(frozen=True)
class Visitor:
    """`name` is empty for the token, and where nobody signs in."""

    name: str
    role: Role
    may_sign_out: bool = False

    def may(self, needed: Role) -> bool:
        return get_args(Role).index(self.role) >= get_args(Role).index(needed)


class Guesses:
    """Counts a name's attempts since it last signed in. An unknown name fares the same, and so does not stand out."""

    def __init__(self, names: set[str], clock: Callable[[], float] = time.monotonic) -> None:
        self._names, self._clock = names, clock
        self._counts: dict[str | int, tuple[int, float]] = {}  # and when the next attempt may come

    def wait_before(self, name: str) -> float:
        """Seconds until this name may try. If that is now, the attempt is counted, before it has been judged."""
        key = name if name in self._names else zlib.crc32(name.encode()) % STRANGERS
        (count, allowed_at), now = self._counts.get(key, (0, 0.0)), self._clock()
        if count and now < allowed_at:
            return allowed_at - now
        excess = min(count + 1 - FREE_GUESSES, 30)
        self._counts[key] = count + 1, now + (min(2.0**excess, LONGEST_WAIT) if excess >= 0 else 0.0)
        return 0.0

    def forgive(self, name: str) -> None:
        self._counts.pop(name, None)


class Users:
    def __init__(self, settings: WebSettings, key: str) -> None:
        self._users, self._proxy, self._key = settings.users, settings.proxy, key.encode()
        self._hashes = {name: user.password for name, user in settings.users.items() if user.password}
        self.have_passwords = bool(self._hashes)
        self.guesses = Guesses(set(self._hashes))

    def spelled(self, typed: str) -> str:
        """The name as the plant file has it, whatever a phone's keyboard did to its capitals."""
        return next((name for name in self._users if name.casefold() == typed.strip().casefold()), typed.strip())

    def knows(self, name: str, password: str) -> bool:
        """Slow by design, and as slow for an unknown name."""
        try:
            PasswordHasher().verify(self._hashes.get(name) or next(iter(self._hashes.values())), password)
        except VerificationError:
            return False
        return name in self._hashes

    def session(self, name: str) -> tuple[str, int]:
        """A cookie, and the seconds that it lasts."""
        length = int(SESSION_LENGTH[self._users[name].role])
        return self._signed(name, int(time.time()) + length), length

    def of_session(self, cookie: str) -> Visitor | None:
        try:
            coded, until, _ = cookie.split(".")
            name, end = base64.b16decode(coded).decode(), int(until)
        except ValueError:
            return None
        if name in self._hashes and time.time() < end:
            is_ours = hmac.compare_digest(cookie.encode(), self._signed(name, end).encode())
            return Visitor(name, self._users[name].role, may_sign_out=True) if is_ours else None
        return None

    def _signed(self, name: str, until: int) -> str:
        """A new password or role ends the user's sessions."""
        claim = f"{base64.b16encode(name.encode()).decode()}.{until}"
        vouched = f"{claim}.{self._hashes[name]}.{self._users[name].role}"
        return f"{claim}.{hmac.new(self._key, vouched.encode(), 'sha256').hexdigest()}"

    def of_proxy(self, sender: str, header_values: Callable[[str], list[str]]) -> Visitor | None:
        address = ip_address(sender)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        if not (self._proxy and address and any(address in network for network in self._proxy.addresses)):
            return None
        if len(given := header_values(self._proxy.header)) != 1:  # of two, one is the visitor's own
            return None
        name = self.spelled(given[0].encode("latin-1").decode(errors="replace"))
        role = self._users[name].role if name in self._users else self._proxy.role
        return Visitor(name, role) if role and 0 < len(name) <= LONGEST_NAME else None
