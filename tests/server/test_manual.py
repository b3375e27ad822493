from tests.conftest import ROOT
from tests.test_docs import blocks


def test_the_manuals_clients_run(server, monkeypatch, capsys):
    """They are marked `py`, so that tests/test_docs.py does not run them without a server."""
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    script = "\n".join(code for code, _ in blocks(ROOT / "docs" / "server.md", "py"))
    exec(script.replace(":2700", f":{server.port}"), {})
    printed = capsys.readouterr().out
    for expected in ("下午3点", '{"partial" : "', '"word" : "天气"', "switch {'action': 'on'"):
        assert expected in printed
