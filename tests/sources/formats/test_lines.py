import pytest

from dedup.sources.formats import lines
from tests.sources.formats.outcome import run


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_each_line_is_a_document_under_its_line_number(end, encoding):
    content = end.join(["Le café est déjà fermé.", " ", "two"]).encode(encoding)
    assert run(lines, content).clean == [("1", "Le café est déjà fermé."), ("3", "two")]


def test_a_binary_file_is_refused():
    assert run(lines, b"\x7fELF\x02\x01\x01" + bytes(200)).error.reason == "binary"
