import ssl

import pytest
import trustme

from engine.basics.errors import InputError
from publishers.access import revoke_key
from tests.support.fix import logged_on, raw_client, request, serving_fix
from tests.support.source import value

ELSEWHERE = "127.1"  # Binds to loopback, but is not taken for it.


async def test_a_missing_wrong_or_under_scoped_key_is_refused(listed, caplog):
    caplog.set_level("INFO")
    key, pusher = listed.key("reader", read=["A"]), listed.key("pusher", push=["desk"])
    async with serving_fix(listed, public=False) as port:
        for offered, words in (None, "needs an API key"), (key[:-1] + "x", "wrong"), (pusher, "any index"):
            async with raw_client(port) as vendor:
                vendor.writer.write(vendor.frame(f"35=A|98=0|108=30|{f'554={offered}|' if offered else ''}"))
                vendor.send(request("r", "A"))
                (answer,) = await vendor.rest()
            assert answer[35] == "5"
            assert words in answer[58]
    assert key[:20] not in caplog.text


async def test_a_key_reads_only_its_indices_until_it_is_revoked(listed):
    key = listed.key("reader", read=["B"])
    async with serving_fix(listed, public=False) as port, logged_on(port, key) as vendor:
        for name in "A", "DE000TDX0001", "NOPE":
            assert (await vendor.ask(request("r", name))).only(35, 281) == ("Y", "3")
        assert (await vendor.ask(request("all", "*")))[55] == "B"
        await listed.publish(value("A", 15, "1"), value("B", 15, "2"))
        assert (await vendor.next()).only(55, 270) == ("B", "2")
        assert (await vendor.ask(request("past", "*", after=4))).only(55, 270) == ("B", "2")
        revoke_key(listed.folder / "keys.json", "reader")
        assert [message[58] for message in await vendor.rest()] == ["The API key has been revoked."]


async def test_one_key_cannot_touch_the_session_of_another(listed):
    one, other = listed.key("one", read=["A"]), listed.key("other", read=["A"])
    async with (
        serving_fix(listed, public=False) as port,
        logged_on(port, one) as first,
        raw_client(port) as second,
    ):
        assert (await second.log_on(other, "141=Y|"))[35] == "A"
        assert (await first.ask("35=1|112=x|")).only(35, 34) == ("0", "2")


async def test_it_does_not_start_off_loopback_without_keys(listed):
    with pytest.raises(InputError, match="needs an API key"):
        async with serving_fix(listed, host=ELSEWHERE):
            pass


async def test_strangers_on_a_public_port_leave_nothing_in_redis(listed):
    async with serving_fix(listed, host=ELSEWHERE, public=True) as port:
        async with raw_client(port) as vendor:
            assert "ResetSeqNumFlag" in (await vendor.log_on())[58]
        async with raw_client(port) as vendor:
            await vendor.log_on(extra="141=Y|")
            assert (await vendor.ask(request("r", "A")))[270] == "100.00"
    assert list(await listed.log.memory.everything()) == ["log id"]


async def test_a_port_in_use_is_explained(listed, port):
    with pytest.raises(InputError, match=rf"port {port}: Address already in use"):
        async with serving_fix(listed, port=port):
            pass


async def test_a_web_request_gets_no_answer(port):
    async with raw_client(port) as page:
        page.writer.write(b"POST / HTTP/1.1\r\n\r\n" + page.frame("35=A|98=0|108=30|"))
        assert await page.rest() == []


async def test_tls(listed, tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "fix.pem")
    authority.configure_trust(trusting)
    async with serving_fix(listed, tls_cert=str(tmp_path / "fix.pem")) as port:
        async with raw_client(port) as plain:
            assert await plain.log_on() is None
        async with raw_client(port, ssl=trusting) as vendor:
            await vendor.log_on()
            assert (await vendor.ask(request("r", "A")))[270] == "100.00"
            assert (await vendor.ask("35=5|"))[35] == "5"
