"""A notice as each chat service needs it. Every form has all of the notice's own keys."""

import html
import json
import re
from itertools import accumulate
from typing import Any

from flows.nights.settings import WebhookFormat

_SLACK = re.compile(r"//hooks\.slack(-gov)?\.com/|/services/T\w+/B\w+/")
_TEAMS = re.compile(r"/triggers/manual/paths/invoke|\.webhook\.office\.com/")
_MAX_CARD_BYTES = 20_000
"""Teams posts no card over 28 kB, and a workflow has answered 202 before it finds that out."""


def format_of(url: str) -> WebhookFormat:
    """Others get no added key, since a service may have its own use for `type` or `attachments`."""
    return "slack" if _SLACK.search(url) else "teams" if _TEAMS.search(url) else "plain"


def body_for(form: WebhookFormat, notice: dict[str, Any]) -> dict[str, Any]:
    if form == "slack":  # It reads what stands between < and > as a link or a mention.
        return notice | {"text": html.escape(notice["text"], quote=False)}
    if form == "teams":
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.4",  # The highest that workflows show.
            "body": _blocks(notice),
        }
        kind = "application/vnd.microsoft.card.adaptive"
        attachment = {"contentType": kind, "contentUrl": None, "content": card}
        return notice | {"type": "message", "attachments": [attachment]}
    return notice


def _blocks(notice: dict[str, Any]) -> list[dict[str, Any]]:
    subject, *lines = (line[:1000] for line in notice["text"].splitlines() if line)
    blocks = [_block(subject, weight="Bolder"), *map(_block, lines)]
    sizes = accumulate(len(json.dumps(block)) for block in blocks)
    fitting = sum(size <= _MAX_CARD_BYTES for size in sizes)
    if fitting < len(blocks):
        blocks[fitting:] = [_block(f"and {len(blocks) - fitting} more lines")]
    return [*blocks, _block(f"From capbench on {notice['pc']}.", isSubtle=True)]


def _block(line: str, **style: object) -> dict[str, Any]:
    """A TextBlock would read the _ and * of a serial or a path as Markdown."""
    return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line, **style}]}
