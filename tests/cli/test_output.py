import csv
import io
import logging
import sys

import click
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratprec.cli import fit
from ratprec.cli.main import COMMANDS, main
from ratprec.cli.report import print_table
from ratprec.cli.spelling import spelled


@pytest.mark.parametrize("keys", [1, 2])
def test_a_wide_table_continues_under_its_keys(keys, capsys):
    header = [f"column_{j}" for j in range(17)]
    rows = [[1000 * i + j for j in range(17)] for i in range(3)]
    print_table(header, iter(rows), keys=keys)
    text = capsys.readouterr().out
    assert 70 < max(map(len, text.splitlines())) <= 80
    columns = {}
    for block in text.split("\n\n"):
        names, _, *lines = map(str.split, block.splitlines())
        assert names[:keys] == header[:keys]
        columns |= {name: [int(line[j]) for line in lines] for j, name in enumerate(names)}
    assert columns == {name: [row[j] for row in rows] for j, name in enumerate(header)}


def test_names_are_printed_as_they_are(capsys):
    names = ["flux_a:b:c", "[bold]x", ":smile:", "w" * 100]
    print_table(names, [names])
    text = capsys.readouterr().out
    assert all(text.count(name) >= 2 for name in names)


def test_functions_whose_names_round_alike_keep_their_columns(tmp_path):
    powers = ["--function=power:-0.5", "--function=power:-0.50000001", "--function=power:-0.25"]
    assert main(["fit", *powers, "--rtol=1e-3", "-o", str(tmp_path / "fit.csv")]) == 0
    header, row, *_ = csv.reader((tmp_path / "fit.csv").read_text().splitlines())
    assert len(set(header)) == len(set(row)) == 4


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("line", ["", *(f"{name} --help" for name in COMMANDS), "fit --poles 3", "φ"])
def test_narrow_encodings(line, encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert main(line.split()) == (2 if line == "φ" else 0)
    text = stream.buffer.getvalue().decode(encoding)
    assert "\\u" not in text
    assert {"apply --help": "f(M^-1A)", "fit --poles 3": "---", "φ": "'phi'"}.get(line, "Usage") in text


@pytest.mark.slow
@given(st.text(), st.sampled_from(["ascii", "cp1252", "cp932"]))
def test_any_text_can_be_spelled(text, encoding):
    once = spelled(text, encoding)
    assert once.encode(encoding) == spelled(once, encoding).encode(encoding)


@pytest.mark.parametrize(
    ("line", "shown"), [("-v fit", 1), ("fit -v", 1), ("-v fit --verbose", 1), ("fit", 0)]
)
def test_verbose_shows_the_log_once(line, shown, monkeypatch, capsys):
    logger = logging.getLogger("ratprec")
    before = logger.level, list(logger.handlers)
    monkeypatch.setattr(fit, "command", click.Command("fit", callback=lambda: logger.info("%d poles", 7)))
    assert main(line.split()) == 0
    assert capsys.readouterr() == ("", "ratprec: 7 poles\n" * shown)
    assert (logger.level, logger.handlers) == before


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_verbose(name, capsys):
    main([name, "--help"])
    assert capsys.readouterr().out.count("-v, --verbose") == 1


def test_advice_names_the_flags_that_the_command_has(monkeypatch, capsys):
    def fail(solver):
        raise ValueError("try solver='direct' or method=\"fd\"")

    command = click.Command("fit", callback=fail, params=[click.Option(["--solver"])])
    monkeypatch.setattr(fit, "command", command)
    assert main(["fit"]) == 2
    assert capsys.readouterr().err == 'ratprec: error: try --solver direct or method="fd"\n'
