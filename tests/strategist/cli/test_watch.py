def test_without_a_terminal_watch_names_the_topic_to_read(pitwall):
    status, out, error = pitwall("watch", "--car", "7")
    assert (status, out) == (2, "")
    assert "pitwall/7/plan on mqtt://127.0.0.1:1883" in error


def test_a_bad_broker_address_is_refused_before_the_screen_opens(pitwall):
    status, _, error = pitwall("watch", "--broker", "http://127.0.0.1:1")
    assert status == 2
    assert "mqtt://HOST:PORT" in error
