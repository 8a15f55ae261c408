import socket

import pytest

from cd_dashboard import access
from cd_dashboard.access import Access, listen, read_token
from cd_model.errors import InputError

TOKEN = "a-token-for-this-test"
LOCAL = Access(frozenset({"localhost", "::1"}))


def status(judge, is_api=True, **headers):
    named = {key.replace("_", "-"): value for key, value in headers.items()}
    refusal = judge.refusal({"Host": "localhost:8088"} | named, "127.0.0.1", is_api)
    return refusal.status if refusal else 200


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9", "127.0.0.1:8088", "[::1]:8088"])
def test_our_own_names_are_answered_on_any_port_for_a_tunnel(host):
    assert status(LOCAL, Host=host, Origin=f"http://{host}") == 200


@pytest.mark.parametrize(
    "host", ["", "other.example", "localhost.other.example", "localhost@other.example", "[::2]"]
)
def test_a_foreign_host_gets_not_even_the_page(host):
    assert status(LOCAL, is_api=False, Host=host) == 403


@pytest.mark.parametrize(
    "origin", ["null", "", "http://other.example", "http://localhost:8089", "http://localhost"]
)
def test_another_origin_is_refused(origin):
    assert status(LOCAL, Origin=origin) == 403


def test_another_site_may_link_to_the_page_but_not_use_its_data():
    assert status(LOCAL, is_api=False, Sec_Fetch_Site="cross-site") == 200
    assert status(LOCAL, Sec_Fetch_Site="cross-site") == 403
    assert status(LOCAL, Sec_Fetch_Site="same-site") == 403


def test_only_the_whole_token_opens_the_data():
    locked = Access(LOCAL.names, TOKEN)
    assert status(locked, is_api=False) == 200
    assert status(locked, Authorization=f"Bearer {TOKEN}") == 200
    for wrong in ("", "Bearer ", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", "Bearer µ\udcff"):
        assert status(locked, Authorization=wrong) == 401
    assert TOKEN not in repr(locked)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0"])
def test_any_address_but_loopback_is_refused_without_a_token(host):
    with pytest.raises(InputError, match="needs a token: set CD_DASHBOARD_TOKEN"):
        listen(host, 0, "")


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        monkeypatch.setattr(access, "USUAL_PORT", taken)
        with listen("127.0.0.1", None, "")[0] as listener:
            assert listener.getsockname()[1] != taken
        with pytest.raises(InputError, match=f"dashboard_port: .*{taken}.*in use"):
            listen("127.0.0.1", taken, "")
    with listen("localhost", None, "")[0] as listener:
        assert access.url_of(listener) == f"http://127.0.0.1:{taken}/"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{TOKEN} \r\n\r\n".encode(encoding))
    assert read_token(str(tmp_path / "token")) == TOKEN


def test_a_weak_or_empty_token_is_refused_without_being_quoted(tmp_path, monkeypatch):
    monkeypatch.setenv("CD_DASHBOARD_TOKEN", "hunter2")
    with pytest.raises(InputError, match="CD_DASHBOARD_TOKEN: a token is 16") as refused:
        read_token("")
    assert "hunter2" not in str(refused.value)
    (tmp_path / "token").write_text("\n")
    with pytest.raises(InputError, match="token: a token is 16"):
        read_token(str(tmp_path / "token"))
