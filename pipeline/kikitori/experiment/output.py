"""The folder that a run writes its report into."""

from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.experiment.report import page
from kikitori.storage.files import check_can_write_folder

RESULTS = "results.json"
REPORT_FILES = (page.NAME, RESULTS, "systems.tsv", "tuning.tsv", "transcripts.tsv")
_SIGNATURES = {page.NAME: b'content="kikitori"', RESULTS: b'"kikitori":'}


def check_output(folder: Path) -> None:
    """Refuse a folder that cannot be written, or that holds someone else's file under a name that a report uses."""
    check_can_write_folder(folder)
    present = [name for name in REPORT_FILES if (folder / name).exists()]
    is_ours = any(
        (folder / name).is_file() and signature in (folder / name).read_bytes()
        for name, signature in _SIGNATURES.items()
    )
    if present and not is_ours:
        cause = f"this folder holds a {present[0]} that is no part of a report, and would be lost."
        raise KikitoriError(cause, "Choose another folder with -o.", folder)
