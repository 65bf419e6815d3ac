"""A program that reads a workbook from its standard input, and writes the sheets' rows to its output.

calamine loads a sheet as a full rectangle, so one stray cell far away can ask for gigabytes, and the process
is aborted if it cannot have them. In a process of its own, with its memory capped, that harms nobody.
"""

import io
import pickle
import sys
from contextlib import suppress

CELL_BYTES = 32  # what calamine allocates for a cell, empty or not
BASE_BYTES = 300e6  # the interpreter and the library
DAMAGED = 3  # the exit status; any other failure is for want of memory


def _main(limit: float, wanted: list[str]) -> None:
    import python_calamine

    with suppress(ImportError, ValueError, OSError, OverflowError):  # not every system has such a cap
        import resource

        cap = int(BASE_BYTES + 3 * limit)  # the cells are held by calamine, by Python and as a pickle
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    sheets = {}
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        for name in (name for name in book.sheet_names if name in wanted or not wanted):
            sheet = book.get_sheet_by_name(name)
            row, column = sheet.end or (0, 0)
            if (limit := limit - CELL_BYTES * (row + 1) * (column + 1)) < 0:
                raise MemoryError
            sheets[name] = sheet.to_python(skip_empty_area=False)
    except MemoryError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        if "limit exceeded" in str(error):  # calamine's own bound on the rectangle
            raise
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(DAMAGED)
    pickle.dump((book.sheet_names, sheets), sys.stdout.buffer)


if __name__ == "__main__":
    _main(float(sys.argv[1]), sys.argv[2:])
