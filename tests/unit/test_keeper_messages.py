"""The declared shapes of what passes over a keeper's socket."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._keeper import messages
from plugins.module_utils._keeper.fields import Fields

TEXT = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]))


@given(st.lists(TEXT), TEXT, st.booleans(), st.lists(st.integers()))
def test_a_message_arrives_as_it_was_sent(args, user, terminal, size):
    sent = messages.Exec(args=args, user=user, terminal=terminal, terminal_size=size)
    got = Fields(bytes(sent)).read_as(messages.Exec)
    assert (got.request, got.args, got.user, got.terminal, got.terminal_size) == ("exec", args, user, terminal, size)


def test_a_misspelt_or_missing_field_is_an_error():
    with pytest.raises(TypeError, match="no field 'usr'"):
        messages.LookUp(usr="app")
    with pytest.raises(AttributeError):
        _ = messages.LookUp().usr
    with pytest.raises(TypeError, match="lacks the field 'key'"):
        Fields(b"request=park\0kye=1\0").read_as(messages.Park)


def test_the_messages_of_other_releases_are_read():
    earlier = Fields(b"name=app\0uid=5\0gid=6\0groups=6\0groups=7\0home=/app\0").read_as(messages.Account)
    assert (earlier.uid, earlier.groups, earlier.boot, earlier.id_limit) == (5, [6, 7], 0, 0)
    assert Fields(b"request=take\0key=k\0added_later=1\0").read_as(messages.Take).key == "k"
