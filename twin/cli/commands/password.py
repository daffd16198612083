import sys

import typer

from twin.errors import InputError

SHORTEST = 8


def command() -> None:
    """Ask for a password, and print its hash for a user in the plant file."""
    from argon2 import PasswordHasher

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    if len(password) < SHORTEST:
        raise InputError(f"expected a password of at least {SHORTEST} characters")
    print(f'password = "{PasswordHasher().hash(password)}"')
