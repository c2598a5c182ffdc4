"""The time and memory of reading a spreadsheet. Run: python -m benchmarks.spreadsheets [ROWS]

Each file has ten columns, and is read in a new process so that the peak memory is its own. The ods
file needs LibreOffice.
"""

import csv
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path

import xlsxwriter

from app.adapters import sheets


def main(row_count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            pool.submit(_write, folder, row_count).result()
            for path in sorted(folder.glob("rows.*")):
                print(pool.submit(_read, path).result(), flush=True)


def _write(folder: Path, row_count: int) -> None:
    rows = [_row(number) for number in range(row_count)]
    with (folder / "rows.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    with xlsxwriter.Workbook(folder / "rows.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(rows):
            sheet.write_row(index, 0, row)
    if office := shutil.which("soffice"):
        profile = f"-env:UserInstallation={folder.as_uri()}/profile"
        command = [office, profile, "--headless", "--convert-to", "ods", "rows.xlsx"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _row(number: int) -> list[object]:
    day = date(2020, 1, 1) + timedelta(days=number % 2000)
    contact = [f"Client {number}", f"client{number}@example.com", f"{number:05}", "Köln", "Active"]
    return [*contact, number, number / 100, day, True, f"A note about visit {number}, in a line."]


def _read(path: Path) -> str:
    began = time.process_time()
    with path.open("rb") as file:
        try:
            outcome = f"{sum(1 for _row in sheets.read(file).rows)} rows"
        except sheets.TooLarge:
            outcome = "refused"
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    size = path.stat().st_size / 1024 / 1024
    return f"{path.suffix:<6}{size:5.1f} MB  {outcome:<12}{seconds:6.2f} s  peak {peak:.0f} MB"


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else sheets.MAX_ROWS)
