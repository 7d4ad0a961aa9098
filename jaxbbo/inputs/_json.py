"""A JSON document as a table, wherever that lies in it. The rest of the document is the table's title."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from jaxbbo.inputs._cells import Row, cell_text, check_size
from jaxbbo.inputs._layouts import choose_block
from jaxbbo.inputs._numbers import is_number
from jaxbbo.inputs._services import SERVICES, Service, has_header, has_mark
from jaxbbo.inputs._sheet import Sheet, make_sheet
from jaxbbo.inputs._stamps import to_stamp
from jaxbbo.inputs._text import Unreadable, quoted

Columns = dict[str, list[Any]]
_MESSAGE = re.compile(r"err|reason|message|msg|detail|fault", re.IGNORECASE)
_DEPTH = 8


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _by_time(value: Any) -> bool:
    """Whether `value` is an object whose keys are times, or count its rows."""
    keys = list(value)[:3] if isinstance(value, dict) else []
    return bool(keys) and all(key.isdecimal() or to_stamp(key) for key in keys)


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(record, dict):
        return {prefix.strip() or "value": record}
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _flat(value, f"{prefix}{key} ") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _records(records: list[Any]) -> Columns:
    flat = [_flat(record) for record in records]
    names = dict.fromkeys(name for row in flat for name, value in row.items() if not _is_nested(value))
    check_size(len(flat), len(flat) * len(names))
    return {name: [row.get(name) for row in flat] for name in names}


def _keyed(keys: list[str]) -> Columns:
    return {} if len(keys[0]) < 8 and keys[0].isdecimal() else {"time": keys}


def _tables(node: Any, path: str, header: Any = None) -> Iterator[tuple[str, Columns]]:
    """Each part of a document that has rows, by its path. `header` may name the cells of bare rows."""
    if not node or not _is_nested(node) or path.count(".") > _DEPTH:
        return
    if _by_time(node):
        yield path, _keyed(list(node)) | _records(list(node.values()))
    elif isinstance(node, dict):
        children = {key: value for key, value in node.items() if value and not _MESSAGE.match(key)}
        series = {k: v for k, v in children.items() if _by_time(v) and not any(map(_is_nested, v.values()))}
        lists = {k: v for k, v in children.items() if isinstance(v, list) and not _is_nested(v[0])}
        if series:  # daily sums may stand beside them
            most = max(map(len, series.values()))
            full = {name: values for name, values in series.items() if len(values) > most / 2}
            keys = list(dict.fromkeys(key for values in full.values() for key in values))
            yield path, _keyed(keys) | {name: [values.get(k) for k in keys] for name, values in full.items()}
        if lists:
            yield path, lists
        for key, value in children.items():
            if key not in series and key not in lists:
                yield from _tables(value, f"{path}.{key}", node.get("columns"))
    elif all(isinstance(item, list) for item in node):
        if node[0] and isinstance(node[0][0], dict):  # one list of records for each sensor
            yield path, _records([record for records in node for record in records])
        else:
            names = header if isinstance(header, list) else [" " * n for n in range(len(node[0]))]
            yield path, _records([dict(zip(map(str, names), row, strict=False)) for row in node])
    elif isinstance(node[0], dict):
        yield path, _records(node)
        for index, item in enumerate(node if len(node) < 20 else []):
            yield from _tables(item, f"{path}.{index}")
    else:
        yield path, {"": node}


def _facts(node: Any, path: str = "") -> Iterator[str]:
    """The single values and short lists of a document, as lines of "keys: value"."""
    if isinstance(node, dict) and not _by_time(node) and path.count(" ") < _DEPTH:
        for key, value in node.items():
            yield from _facts(value, f"{path} {key}")
    elif isinstance(node, list) and len(node) < 4:
        yield f"{path.strip()}: {' '.join(str(item) for item in node if not _is_nested(item))}"
        for item in filter(_is_nested, node):
            yield from _facts(item, path)
    elif node is not None and not _is_nested(node):
        yield f"{path.strip()}: {node}"


def _title(document: Any) -> str:
    return "\n".join(line[:300] for line in _facts(document))


def _table(document: Any, block: str | None) -> Columns:
    found = {
        path.lstrip(".") or "top": columns
        for path, columns in _tables(document, "")
        if any(is_number(cell_text(value)) for values in columns.values() for value in values[:1000])
    }
    lines = _title(document).splitlines()
    said = [line.partition(": ")[2] for line in lines if _MESSAGE.search(line.partition(": ")[0])]
    said = [text for text in said if text not in ("", "True", "False")]
    if said and all(len(values) < 2 for columns in found.values() for values in columns.values()):
        raise Unreadable(f"holds no data, only a service's error or message: {quoted('; '.join(said))}")
    if not found:
        raise Unreadable(f"is JSON without a series of numbers; it says {quoted('; '.join(lines))}")
    sizes = {path: (list(columns), max(map(len, columns.values()))) for path, columns in found.items()}
    columns = found[chosen := choose_block(sizes, block)]
    # Short lists beside the table, such as of areas, are no columns of it.
    most = sizes[chosen][1]
    for name, values in columns.items():
        if len(values) != most and not isinstance(values[0], str):
            raise Unreadable(
                f"{name} has {len(values)} values, but other lists have {most}; make them as long"
            )
    return {name: values for name, values in columns.items() if len(values) == most}


def read_json(text: str, block: str | None) -> Sheet:
    """The table in a JSON document. Its rows are counted as entries, from 1."""
    check_size(0, text.count(","))
    if re.match(r"\s*\{.*\}\s*\n\s*\{", text):  # JSON Lines
        text = "[" + re.sub(r"\}(?=\s*\n\s*\{)", "},", text) + "]"
    try:
        document = json.loads(text)
        several = isinstance(document, list) and all(
            isinstance(part, dict) and "utc_offset_seconds" in part for part in document
        )
        parts = document if several and document else [document]
        tables, titles = [_table(part, block) for part in parts], [_title(part) for part in parts]
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise Unreadable(
            f"is not valid JSON at {place} ({error.msg}); correct it, or save it again"
        ) from None
    except Unreadable:
        raise
    except (RecursionError, ValueError):
        raise Unreadable("is JSON that is nested too deeply, or has a number that is too long") from None
    names = [name.strip() for name in tables[0]] + ["location_id"] * (len(parts) > 1)
    rows = (
        [*row, *[place] * (len(parts) > 1)]
        for place, table in enumerate(tables)
        for row in zip(*table.values(), strict=True)
    )
    body = [Row(index, [cell_text(value).strip() for value in row]) for index, row in enumerate(rows, 1)]
    known = (service for service in SERVICES if has_header(service, names) and has_mark(service, titles[0]))
    sheet = make_sheet(names, body, next(known, Service("JSON")), titles[0])
    sheet.counted_in, sheet.locations = "entry", {str(place): title for place, title in enumerate(titles)}
    return sheet
