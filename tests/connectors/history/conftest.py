import textwrap

import pytest


@pytest.fixture
def save(tmp_path):
    """Writes an indented text, or bytes, to a file."""

    def write(content, name="history.csv", encoding="utf-8"):
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode(encoding)
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write
