"""Small chunks make a small table take the path of a large one."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from great_ros.errors import FileError
from great_ros.offline.sources import ReadOptions, cells, chunks, open_source, stream_of
from great_ros.offline.sources.text_columns import TextColumns
from great_ros.signals.settings import SignalSettings

ROWS = [[f"{k / 100:.2f}", f"{np.sin(k):.4f}", str(k % 9)] for k in range(800)]
ODD_CELLS = ["", " ", "N/A", "#N/A", "nan", "-inf", "1_0", "0x1", "12.", "1d2", "true", "ok", '"7"']
ODD_CELLS += ["1.250", "1,250", "−3", " 4 ", '"a\nb"', "1e999", "+5", ".5", "1 000"]
ODD_LINES = ["", "| |", "# pause", "time|u|y", "1|2", "1|2|3|4", "1|2|3|", "||"]


def outcome(path):
    warnings = []
    try:
        columns = TextColumns(path, ReadOptions(warn=warnings.append))
    except FileError as error:
        return str(error)
    read = columns.read(range(len(columns.header)))
    found = {
        index: str(each) if isinstance(each, FileError) else repr([part.tolist() for part in each])
        for index, each in read.items()
    }
    return columns.header, found, warnings


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([",.", ";.", ";,", "\t.", " ."]),
    st.lists(st.tuples(st.integers(420, 560), st.integers(0, 2), st.sampled_from(ODD_CELLS))),
    st.lists(st.tuples(st.integers(420, 560), st.sampled_from(ODD_LINES)), max_size=2),
    st.sampled_from([1000, 4000]),
)
def test_pandas_reads_chunks_as_the_cells_read_one_by_one(
    tmp_path_factory, marks, odd_cells, odd_lines, size
):
    rows = [[cell.replace(".", marks[1]) for cell in row] for row in ROWS]
    for row, column, cell in odd_cells:
        rows[row][column] = cell
    lines = ["time|u|y", *map("|".join, rows)]
    for row, line in odd_lines:
        lines.insert(row, line)
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    path.write_text("\n".join(lines).replace("|", marks[0]) + "\n", encoding="utf-8")
    with patch.object(chunks, "CHUNK_CHARACTERS", size):
        in_chunks = outcome(path)
    with patch.object(pd.DataFrame, "select_dtypes", return_value={}):
        one_by_one = outcome(path)
    # Of several bad lines, either may be named.
    both_refused = isinstance(in_chunks, str) and isinstance(one_by_one, str)
    assert both_refused or in_chunks == one_by_one


@pytest.fixture
def large(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_CHARACTERS", 300)
    path = tmp_path / "log.csv"
    path.write_text("time,u,y\n" + "".join(",".join(row) + "\n" for row in ROWS))
    return path


def test_clean_cells_are_not_parsed_one_by_one(large):
    table = open_source(large, ReadOptions())
    with patch.object(cells, "parse_number", wraps=cells.parse_number) as parse:
        column = table.column(1)
    assert column.values.tolist() == [float(row[1]) for row in ROWS]
    assert not parse.called


def test_a_replay_converts_only_its_columns(large):
    large.write_text(large.read_text().replace("\n", ",5\n").replace("y,5", "y,spare"))
    source = open_source(large, ReadOptions())
    with patch.object(pd, "read_csv", wraps=pd.read_csv) as read_csv:
        stream = stream_of(source, SignalSettings(inputs=["u"], outputs=["y"]))
    assert {tuple(call.kwargs["usecols"]) for call in read_csv.call_args_list} == {(0, 1, 2)}
    assert [each.outputs for each in stream.samples] == [[k % 9] for k in range(800)]


def test_a_bad_cell_in_a_later_chunk_is_named_with_its_line(large):
    large.write_text(large.read_text().replace(f"5.00,{ROWS[500][1]}", "5.00,oops"))
    with pytest.raises(FileError, match="line 502, column u: 'oops'"):
        open_source(large, ReadOptions()).column(1)
