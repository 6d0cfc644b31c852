"""Reads the records in a JSON file one by one, so that a damaged or cut-off one does not take the others with it."""

import json
from collections.abc import Callable, Iterator, Mapping

Record = tuple[int, Mapping[str, object]]
"""The number of a record's first line, and its keys and values."""

MAX_DEPTH = 32


def json_records(
    text: str, is_record: Callable[[Mapping[str, object]], bool], kind: str, longest: int = 20_000
) -> Iterator[Record | str]:
    """Yield each record, or a message in place of a damaged one.

    The records may stand in a list, inside a wrapper, or one to a line.
    """
    decoder = json.JSONDecoder(parse_int=str)
    position, line, wrappers = 0, 1, 0
    while (start := text.find("{", position)) >= 0:
        line += text.count("\n", position, start)
        # Most records are flat and short; the slice keeps each failure's cost small.
        end = text.find("{", start + 1, start + longest)
        for stop in (end if end > 0 else start + longest, start + longest):
            try:
                record, length = decoder.raw_decode(text[start:stop])
                break
            except (ValueError, RecursionError):
                record, length = None, 1
        if record is not None and is_record(record):
            wrappers = 0
            yield line, record
        else:
            length = 1
            # An object that only wraps the list of records is no mistake.
            if end > 0 and text[start:end].rstrip().endswith(("[", ":")):
                wrappers += 1
            else:
                yield f"line {line}: this JSON record is damaged, cut short, or no {kind}"
            if wrappers > MAX_DEPTH:
                yield f"line {line}: JSON nested more than {MAX_DEPTH} deep; the rest was not read"
                return
        line += text.count("\n", start, start + length)
        position = start + length
