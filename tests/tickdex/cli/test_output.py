import sys

from tickdex.cli.output import print_table


def test_a_narrow_terminal_wraps_sentences_but_never_cuts_or_folds_a_number(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    row = "156344.529008677", "2026-12-24T15:00:00Z", "The price is the average of the last hour."
    print_table(["price", "time", "why"], [row])
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:2] == list(row[:2])
    assert len(lines) > 2 and " ".join(lines[1:]).split()[2:] == row[2].split()
