import asyncio
from unittest.mock import Mock

from bokeh.document import Document
from panel.io import document

from spamtree_app.server.queued_messages import send_all_that_is_queued


def test_a_message_that_is_queued_as_an_earlier_one_ends_is_sent(monkeypatch):
    doc, sent = Document(), []
    connection = Mock(_socket=object(), protocol=Mock(create=lambda _, events: events))

    async def send_and_queue_another():
        document.schedule_write_events(doc, [connection], "second")

    def write(_, msg):
        sent.append(msg)
        return [send_and_queue_another()] if msg == "first" else []

    async def session():
        document.schedule_write_events(doc, [connection], "first")
        await asyncio.sleep(0.05)

    monkeypatch.setitem(document.extra_socket_handlers, object, write)
    send_all_that_is_queued()
    asyncio.run(session())
    assert sent == ["first", "second"]
