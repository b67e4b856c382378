import pytest

from dedup.sources.formats import mbox
from tests.sources.formats.outcome import run

MAILBOX = """\
From editor@example.org Mon Jan  5 10:00:00 2026
Message-ID: <first@example.org>
Subject: Plan

>From today

From here on
Note: nothing

From 1234@xxx Tue Jan 06 11:00:00 +0000 2026
Subject: =?iso-8859-1?q?Caf=E9?=
Content-Type: text/plain; charset=iso-8859-1
Content-Transfer-Encoding: quoted-printable

ferm=E9
"""


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_each_message_is_its_subject_and_body(end):
    documents = run(mbox, MAILBOX.replace("\n", end), text=("abstract",)).clean
    assert [(identifier, " ".join(text.split())) for identifier, text in documents] == [
        ("first@example.org", "Plan From today From here on Note: nothing"),
        ("2", "Café fermé"),
    ]


def test_an_empty_mailbox_has_no_documents():
    assert run(mbox, "").clean == []


def test_other_text_is_refused():
    assert run(mbox, "just some words\n").error.reason == "corrupt"
