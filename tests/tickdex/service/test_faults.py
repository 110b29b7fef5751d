import sys

import pytest

from tests.support.faults import FAULTS, torment


@pytest.mark.skipif(sys.platform != "linux", reason="disks are made to fail with prlimit")
@pytest.mark.timeout(900)
async def test_no_boundary_is_missing_repeated_or_conflicting_under_faults(tmp_path):
    quick = [
        fault for fault in FAULTS if fault[1] != "redis" or fault[0] in ("restart_primary", "lose_primary")
    ]
    figures = await torment(tmp_path, quick, seed=1, closes=1)
    assert figures["delayed values"] > 0
