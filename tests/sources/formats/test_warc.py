import gzip

import pytest

from dedup.sources.formats import warc
from tests.sources.formats.outcome import run


def record(kind, address, body, media_type="application/http; msgtype=response"):
    head = (
        f"WARC/1.0\r\nWARC-Type: {kind}\r\nWARC-Target-URI: {address}\r\n"
        f"Content-Type: {media_type}\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    return head.encode() + body + b"\r\n\r\n"


def response(address, body, *headers, status="200 OK"):
    head = "\r\n".join([f"HTTP/1.1 {status}", *headers, "", ""])
    return record("response", address, head.encode() + body)


WET = record("conversion", "http://a.test/", b"one two", "text/plain")


def test_the_text_of_each_fetched_page_is_a_document_under_its_address():
    page = gzip.compress("<script>x()</script><p>Привет</p>".encode("koi8-r"))
    chunked = b"%x\r\n%s\r\n0\r\n\r\n" % (len(page), page)
    headers = ["Content-Type: text/html; charset=KOI8-R", "Content-Encoding: gzip"]
    crawl = [
        record("warcinfo", "", b"software: none", "application/warc-fields"),
        WET,
        record("request", "http://b.test/", b"GET / HTTP/1.1\r\n\r\n"),
        response("http://b.test/old", b"Moved", status="301 Moved"),
        response("http://b.test/logo", b"\x89PNG", "Content-Type: image/png"),
        response("http://b.test/", chunked, *headers, "Transfer-Encoding: chunked"),
    ]
    outcome = run(warc, b"".join(crawl))
    documents = [(address, text.strip()) for address, text in outcome.documents]
    assert documents == [("http://a.test/", "one two"), ("http://b.test/", "Привет")]
    assert (outcome.positions, outcome.skipped, outcome.error) == ([1, 3], [(2, "binary")], None)


def test_chunks_are_joined_whatever_the_letter_case_of_the_header():
    page = response(
        "http://b.test/", b"2\r\nwo\r\n2\r\nrd\r\n0\r\n\r\n", "Transfer-Encoding: Chunked"
    )
    assert run(warc, page).clean == [("http://b.test/", "word")]


def test_a_response_need_not_say_that_it_holds_http():
    page = record("response", "http://b.test/", b"HTTP/1.1 200 OK\r\nServer: a\r\n\r\nword", "")
    assert run(warc, page.replace(b"Content-Type: \r\n", b"")).clean == [("http://b.test/", "word")]


def test_the_log_of_the_crawler_is_no_page():
    log = record("resource", "<metadata://crawler.test/wget.log>", b"Saved.", "text/plain")
    assert run(warc, WET + log).clean == [("http://a.test/", "one two")]


def test_a_page_in_a_compression_that_is_not_read_is_skipped():
    outcome = run(warc, response("http://b.test/", b"\x28\xb5", "Content-Encoding: zstd") + WET)
    assert (outcome.positions, outcome.skipped) == ([2], [(1, "unsupported")])


def test_a_page_that_unpacks_past_the_limit_is_skipped():
    bomb = response("http://b.test/", gzip.compress(b"x" * 20_000_000), "Content-Encoding: gzip")
    outcome = run(warc, bomb + WET, max_size=100)
    assert (outcome.positions, outcome.skipped) == ([2], [(1, "too large")])


@pytest.mark.parametrize(
    ("tail", "reason"),
    [
        pytest.param(WET[:-7], "truncated", id="cut in the body"),
        pytest.param(WET[:40], "truncated", id="cut in the header"),
        pytest.param(b"something else\r\n", "corrupt", id="no header"),
        pytest.param(b"WARC/1.0\r\nX: " + b"x" * 2_000_000, "corrupt", id="endless header"),
    ],
)
def test_the_pages_before_damage_are_kept(tail, reason):
    outcome = run(warc, WET + tail)
    assert (outcome.documents, outcome.error.reason) == ([("http://a.test/", "one two")], reason)
