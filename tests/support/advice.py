"""Reads the advice sentences."""

import re


def in_hand(row, noun):
    """The K that the advice on `noun` says it keeps in hand, beyond the limit in the plant file."""
    pattern = rf"{re.escape(noun)} (?:(?!Limit).)*Limit: (?:(?!Limit).)*?Another ([\d.]+) K is kept in hand"
    return float(re.search(pattern, row["advice"])[1])
