import pytest

from telemetry.errors import ReadError
from telemetry.timing.rmonitor.address import parse_source


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("rmonitor://timing.invalid:10030", ("timing.invalid", 10030)),
        (" RMonitor://timing.invalid/ ", ("timing.invalid", 50000)),
        ("timing.invalid:50001", ("timing.invalid", 50001)),
        ("rmonitor://[::1]", ("::1", 50000)),
        ("rmonitor://:50001", ("127.0.0.1", 50001)),
        ("rmonitor://", ("127.0.0.1", 50000)),
    ],
)
def test_an_address_is_completed(written, meant):
    assert parse_source(written) == meant


@pytest.mark.parametrize(
    "url",
    ["http://h", "h:port", "h:0", "h:70000", "h/a", "a..b", "a b", "a\0b", "50000", "me:s3cret@h"],
)
def test_a_bad_address_is_refused_with_the_right_form(url):
    with pytest.raises(ReadError, match="rmonitor://HOST:PORT") as caught:
        parse_source(url)
    assert "s3cret" not in str(caught.value)
