"""How large a table may be. Each check is made before the memory is asked for."""

from ..base.errors import InputError

MAX_BYTES = 4 * 10**9
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
#: A compressed file may always grow to FREE_BYTES, and beyond that by at most MAX_GROWTH times.
FREE_BYTES = 250 * 10**6
MAX_GROWTH = 200


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"it holds over {MAX_BYTES // 10**9} GB, which is the limit; keep only the columns "
            "that are needed"
        )


def check_growth(packed: int, unpacked: int) -> None:
    """Refuse a small file that unpacks to a huge one."""
    check_size(unpacked)
    if unpacked > max(FREE_BYTES, MAX_GROWTH * packed):
        raise InputError(
            f"it unpacks to over {FREE_BYTES // 10**6} MB and over {MAX_GROWTH} times its size, "
            "which is the limit; if it is a real table, save it as plain CSV"
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; put each "
            "observation in a row of its own"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows of {columns:,} cells, and the limit is {MAX_CELLS:,} cells; "
            "keep only the columns that are needed"
        )
