import pytest

from fkjax.data.reading import read_data


@pytest.fixture
def read(tmp_path):
    """Read text, in which '|' ends a line, or bytes as a data file."""

    def read(content, **options):
        path = tmp_path / "mice.csv"
        if isinstance(content, str):
            content = (content.replace("|", "\n") + "\n").encode()
        path.write_bytes(content)
        return read_data(path, **options)

    return read


@pytest.fixture
def rows():
    def rows(data):
        columns = data.subject.tolist(), data.time.tolist(), data.value.tolist()
        return list(zip(*columns, strict=True))

    return rows
