"""Reads Paimon tables with pypaimon: read.py WAREHOUSE READS_JSON. cases.ts describes the reads and their results."""
import base64
import json
import sys
import traceback

import pyarrow as pa
from pypaimon import CatalogFactory
from pypaimon.data.generic_variant import GenericVariant


def spell(scalar):
    kind = scalar.type
    if not scalar.is_valid:
        return None
    if pa.types.is_map(kind):
        return [[spell(key), spell(item)] for key, item in zip(*scalar.values.flatten())]
    if pa.types.is_list(kind):
        return [spell(item) for item in scalar.values]
    if pa.types.is_struct(kind):
        if [field.name for field in kind] == ["value", "metadata"]:
            return {"json": json.dumps(GenericVariant.from_arrow_struct(scalar.as_py()).to_python())}
        return [spell(item) for item in scalar.values()]
    if pa.types.is_timestamp(kind):
        return str(scalar.value * {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[kind.unit])
    if pa.types.is_temporal(kind):
        return str(scalar.value)
    value = scalar.as_py()
    if pa.types.is_decimal(kind):
        return str(int(format(value, f".{kind.scale}f").replace(".", "")))
    if pa.types.is_floating(kind):
        return {"json": json.dumps(value)}
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value if isinstance(value, bool) else str(value)


def read(catalog, request):
    builder = catalog.get_table(request["table"]).copy(request["options"]).new_read_builder()
    if "equals" in request:
        builder = builder.with_filter(builder.new_predicate_builder().equal(*request["equals"]))
    splits = builder.new_scan().plan().splits()
    table = builder.new_read().to_arrow(splits)
    rows = [[spell(column[index]) for column in table.columns] for index in range(table.num_rows)]
    return {"rows": rows, "buckets": len({split.bucket for split in splits})}


def attempt(catalog, request):
    try:
        return read(catalog, request)
    except Exception:
        return {"error": traceback.format_exc()}


warehouse = CatalogFactory.create({"warehouse": sys.argv[1]})
print(json.dumps([attempt(warehouse, request) for request in json.loads(sys.argv[2])]))
