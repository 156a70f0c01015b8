"""Writes the binary samples in this folder. Needs pyarrow and openpyxl."""

from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

HERE = Path(__file__).parent
DOSES = [1.234, None, -0.5, 1e-7, 3.0]
WARDS = ['east, "old"', "west", "west", "Zürich", "west"]
DAYS = [date(2024, 2, day) for day in range(25, 30)]

table = pa.table(
    {
        "dose": DOSES,
        "ward": pa.array(WARDS).dictionary_encode(),
        "ill": [True, False, False, True, True],
        "day": DAYS,
        "2024": pa.array([Decimal("-0.125"), 1, 2, 3, 4], pa.decimal128(9, 3)),
        "count": pa.array([4_000_000_000, 1, 2, 3, 4], pa.uint32()),
        "seen": [datetime(2024, 3, 1, hour, 30, tzinfo=UTC) for hour in range(5)],
        "tags": [[1], [], [2, 3], None, [4]],
        "__index_level_0__": [9, 7, 5, 3, 1],
    }
)
pq.write_table(table, HERE / "visits.parquet", row_group_size=2, store_schema=False)

book = openpyxl.Workbook()
book.active.sheet_state = "hidden"
book.create_sheet("cover").append(["Exported on Monday"])
sheet = book.create_sheet("visits")
book.active = 1
sheet.append(["Visits, first quarter"])
sheet.append([])
sheet.append(["ward", "ill", "day", "dose"])
for row in zip(WARDS, table["ill"].to_pylist(), DAYS, DOSES, strict=True):
    sheet.append(row)
book.save(HERE / "visits.xlsx")
