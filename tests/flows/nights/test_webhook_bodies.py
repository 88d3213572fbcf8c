"""What Slack and a Teams workflow would show of a notice."""

import json

import pytest

from flows.nights.notices import notify
from flows.nights.webhook_bodies import format_of
from tests.listeners import SECRET
from tests.nights import settings_of

RELEASED = {"id", "event", "pc", "subject", "text", "at"}
TEAMS = "workflows/3f/triggers/manual/paths/invoke?api-version=1&sig="


@pytest.fixture
def posted(lab, hook, monkeypatch):
    def post(path, details="<!channel> A_1_b & c\nSee *it*", **table):
        monkeypatch.setenv("CAPBENCH_WEBHOOK_URL", f"http://127.0.0.1:{hook.port}/{path}{SECRET}")
        settings = settings_of(lab, name="pc", notify={"webhook": True} | table)
        notify(settings, "batch_failed", "key", "1 FAIL", details)
        [body] = hook.received
        assert body.keys() >= RELEASED
        return body

    return post


def shown_by_teams(body):
    """The stock workflow answers 202 to anything, and then posts each attachment's card."""
    [attachment] = body["attachments"]
    card = attachment["content"]
    assert (body["type"], card["type"]) == ("message", "AdaptiveCard")
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert "1.2" <= card["version"] <= "1.4"
    assert len(json.dumps(card)) < 28_000
    return [run["text"] for block in card["body"] for run in block["inlines"]]


@pytest.mark.parametrize(("path", "table"), [(TEAMS, {}), ("relay/", {"webhook_format": "teams"})])
def test_teams_gets_an_adaptive_card(posted, hook, path, table):
    hook.status = 202
    lines = ["1 FAIL", "<!channel> A_1_b & c", "See *it*", "From capbench on pc."]
    assert shown_by_teams(posted(path, **table)) == lines


def test_a_long_notice_is_cut_to_a_card_that_teams_posts(posted):
    body = posted(TEAMS, "\n".join(["Ω" * 300] * 60))
    *lines, more, _ = shown_by_teams(body)
    assert (more, body["text"].count("Ω")) == (f"and {61 - len(lines)} more lines", 18_000)


def test_slack_gets_text_in_which_nothing_is_taken_for_a_mention(posted):
    body = posted("services/T01/B02/")
    assert body.keys() == RELEASED
    assert body["text"] == "1 FAIL\n&lt;!channel&gt; A_1_b &amp; c\nSee *it*"


@pytest.mark.parametrize(("path", "table"), [("own/", {}), (TEAMS, {"webhook_format": "plain"})])
def test_any_other_address_gets_the_notice_as_it_is(posted, path, table):
    body = posted(path, **table)
    assert (body.keys(), body["text"]) == (RELEASED, "1 FAIL\n<!channel> A_1_b & c\nSee *it*")


@pytest.mark.parametrize(
    ("url", "form"),
    [
        ("https://hooks.slack.com/triggers/T1/2/x", "slack"),
        (f"https://prod-15.uksouth.logic.azure.com:443/{TEAMS}x", "teams"),
        (f"https://a.environment.api.powerplatform.com/powerautomate/automations/{TEAMS}", "teams"),
        ("https://chat.example.com/hooks/x", "plain"),
    ],
)
def test_a_service_is_known_by_its_address(url, form):
    assert format_of(url) == form
