import re
from pathlib import Path

import pytest

from engine.basics.errors import InputError
from tickdex.settings import load_settings, with_options

ROOT = Path(__file__).parents[2]


def load(tmp_path, text):
    (tmp_path / "tickdex.toml").write_text(text)
    return load_settings(tmp_path / "tickdex.toml")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[redis]\nreplica = 1", '"replicas"'),
        ("[archiv]", '"archive"'),
        ("[http]\nport = 'x'", "http.port"),
        ("[redis", "not a TOML file"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path, text)


def test_the_command_line_wins_over_the_file_and_is_checked_like_it(tmp_path):
    settings = load(tmp_path, "[http]\nport = 1\nhost = '::1'\nlimits.connections = 5")
    http = with_options(settings, "http", port=0, host=None).http
    assert (http.port, http.host, http.limits.connections) == (0, "::1", 5)
    with pytest.raises(InputError, match="namespace"):
        with_options(settings, "redis", namespace="{a}")


def test_the_settings_in_deploy_and_in_the_manual_load(tmp_path):
    texts = [path.read_text() for path in ROOT.glob("deploy/**/*.toml")]
    texts += re.findall(r"```toml\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)
    assert len(texts) >= 3
    loaded = [load(tmp_path, text) for text in texts]
    assert all(settings.redis.url or settings.feeds.use for settings in loaded)  # The demo names its venues.
