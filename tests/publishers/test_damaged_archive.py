"""A damaged file is the service's trouble: no caller is blamed for it, and no delivery ends the process."""

import pytest

from publishers.files.capture import captures
from publishers.files.settings import CloseFileSettings
from tests.support.fix import logged_on, request, serving_fix
from tests.support.recipients import in_background
from tests.support.source import close, defined, serving_http, stage  # noqa: F401
from tests.support.waiting import until
from tickdex.service.jobs import keep_running


@pytest.fixture
async def damaged(stage):  # noqa: F811
    """With a function that restores the file."""
    await stage.publish(defined("A"), close("A", 0, "100.00"))
    await stage.archive()
    [path] = stage.folder.glob("archive/closes/*/*.parquet")
    sound = path.read_bytes()
    path.write_bytes(sound[:100])
    stage.restore = lambda: path.write_bytes(sound)
    return stage


async def test_requests_are_told_that_it_is_unavailable(damaged):
    async with serving_http(damaged) as server:
        for path in "/v1/indices/A/closes", "/v1/messages":
            answer = await server.call("GET", path)
            assert answer.refusal == (503, "unavailable")
            assert "closes/" in answer.content["message"]


async def test_a_vendor_that_resumes_is_told_why_it_cannot(damaged):
    async with serving_fix(damaged) as port, logged_on(port) as vendor:
        answer = await vendor.ask(request("r", "A", after=0))
        assert (answer[35], "The archive is damaged" in answer[58]) == ("5", True)


async def test_a_delivery_goes_on_once_the_file_is_restored(damaged, caplog):
    [capture] = captures(CloseFileSettings(), damaged.folder)
    async with in_background(keep_running("closes", lambda: capture.run(damaged.source))) as job:
        await until(lambda: "The archive is damaged" in caplog.text or job.done())
        assert not job.done()
        damaged.restore()
        await until((damaged.folder / "closes/A/2023-03-11/r0/close.csv").exists)
