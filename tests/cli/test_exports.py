import csv
import io

import pytest

from groundstation.reports.exports import write_csv


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "  =1+1"])
def test_text_that_a_spreadsheet_would_run_is_quoted_and_numbers_are_not(text):
    out = io.StringIO()
    write_csv(out, ["name", "value"], [[text, -1.5]])
    assert list(csv.reader(io.StringIO(out.getvalue())))[1] == [f"'{text}", "-1.5"]
