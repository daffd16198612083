"""Reads history files as historians and spreadsheets save them.

    files -> blocks of cells -> layout -> each tag's readings in order of time -> steps

`read_history` does all but the last, which is `History.steps`.
"""

from connectors.history.reader import History, Series, read_history
from connectors.history.settings import HistoryError, HistorySettings
from connectors.history.sources import Source
from connectors.history.steps import Steps

__all__ = ["History", "HistoryError", "HistorySettings", "Series", "Source", "Steps", "read_history"]
