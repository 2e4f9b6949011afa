import pytest

from drivers.corrections.addresses import parse_server
from drivers.corrections.ntrip import Reply, request
from drivers.network.peer import LinkError
from tests.drivers.corrections.streams import CHUNKED, ICY, chunk, frame

CASTER = parse_server("ntrip://Aladdin@caster.example/BASE")
STREAM = frame(1) + b"\r\n0\r\n\r\n" + frame(2)


def body(data, step, caster=CASTER, has_password=True):
    reply = Reply(caster, has_password)
    return b"".join(reply.feed(data[at : at + step]) for at in range(0, len(data), step))


def test_the_request_is_ntrip_2_with_a_basic_login():
    assert request(CASTER, "open sesame", b"$GPGGA,1*00\r\n").decode().split("\r\n") == [
        "GET /BASE HTTP/1.1",
        "Host: caster.example:2101",
        "Ntrip-Version: Ntrip/2.0",
        "User-Agent: NTRIP phasefix",
        "Connection: close",
        "Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==",  # RFC 7617's example
        "Ntrip-GGA: $GPGGA,1*00",
        "",
        "",
    ]


@pytest.mark.parametrize(
    ("host", "header"),
    [("[::1]", b"[::1]:2101"), ("bücher.example", b"xn--bcher-kva.example:2101")],
)
def test_a_request_with_no_user_has_no_login(host, header):
    asked = request(parse_server(f"ntrip://{host}/BASE"), None, None)
    assert b"Authorization" not in asked and b"GGA" not in asked
    assert b"Host: " + header + b"\r\n" in asked


@pytest.mark.parametrize("step", [1, 5, 9_999])
@pytest.mark.parametrize(
    "reply",
    [
        ICY + STREAM,
        b"ICY 200 OK\n" + STREAM,
        b"HTTP/1.0 200 OK\r\n\r\n" + STREAM,
        b"\r\nHTTP/1.1 200\ncontent-type:gnss/data\n\n" + STREAM,
        CHUNKED + chunk(STREAM[:11]) + chunk(STREAM[11:]) + b"0\r\n\r\nnot of the stream",
        CHUNKED.upper() + b"%04X;name=value\r\n" % len(STREAM) + STREAM,
    ],
)
def test_each_way_to_say_yes_gives_the_stream(reply, step):
    assert body(reply, step) == STREAM


@pytest.mark.parametrize("step", [1, 99_999])
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"SOURCETABLE 200 OK\r\n", "has no mount BASE"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", "has no mount BASE"),
        (b"HTTP/1.1 404 Not Found\r\n", "has no mount BASE"),
        (b"HTTP/1.0 401 hunter2 is wrong\r\n", "refuses the login"),
        (b"ERROR - Bad Password\r\n", "refuses the login"),
        (b"HTTP/1.1 403 Forbidden\r\n", "check the account"),
        (b"HTTP/1.1 302 Found\r\n", "has moved"),
        (b"HTTP/1.1 503 Service Unavailable\r\n", "can't serve BASE now"),
        (b"HTTP/1.1 400 Bad Request\r\n", "use ntrips://"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", "not answer as an NTRIP caster"),
        (frame(), "use tcp://"),
        (b"HTTP/1.1 200 OK\r\nX: " + b"x" * 17_000, "not answer as an NTRIP caster"),
        (CHUNKED + b"hunter2\r\n", "broken chunks"),
        (CHUNKED + b"1" * 300, "broken chunks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_refusal_has_its_reason_and_never_quotes_the_caster(reply, words, step):
    with pytest.raises(LinkError, match=words) as refusal:
        body(reply, step if len(reply) < 1_000 else step + 99)
    assert "hunter2" not in str(refusal.value) and "Aladdin" not in str(refusal.value)


@pytest.mark.parametrize(("login", "words"), [("", "put USER@"), ("me@", "wants a password")])
def test_a_refusal_says_which_part_of_the_login_is_missing(login, words):
    with pytest.raises(LinkError, match=words):
        body(b"HTTP/1.0 401 Unauthorized\r\n", 99, parse_server(f"ntrip://{login}host/M"), False)
