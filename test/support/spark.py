"""One Spark session over a Paimon warehouse: spark.py JAR WAREHOUSE. spark.ts describes its requests and replies."""
import base64
import datetime
import json
import os
import sys

from pyspark.sql import SparkSession
from pyspark.sql.types import Row, VariantVal

jar, warehouse = sys.argv[1:]
settings = {
    "master": "local[1]",
    "ui.enabled": "false",
    "ui.showConsoleProgress": "false",
    "log.level": "OFF",
    "driver.host": "127.0.0.1",
    "driver.bindAddress": "127.0.0.1",
    "driver.memory": "2g",
    "driver.extraClassPath": jar,
    # Queries are small, so compiling them well costs more than it saves.
    "driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    "sql.shuffle.partitions": "1",
    "sql.session.timeZone": "UTC",
    "sql.readSideCharPadding": "false",
    "sql.extensions": "org.apache.paimon.spark.extensions.PaimonSparkSessionExtensions",
    "sql.catalog.lake": "org.apache.paimon.spark.SparkCatalog",
    "sql.catalog.lake.warehouse": warehouse,
    "sql.catalog.lake.cache-enabled": "false",
    "sql.defaultCatalog": "lake",
}
spark = SparkSession.builder.config(map={f"spark.{name}": value for name, value in settings.items()}).getOrCreate()


def spell(value):
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, VariantVal):
        return value.toJson()
    if isinstance(value, (Row, list)):
        return [spell(item) for item in value]
    if isinstance(value, dict):
        return [[spell(key), spell(item)] for key, item in value.items()]
    if isinstance(value, (bytes, bytearray)):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "microseconds")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return json.dumps(value) if isinstance(value, (int, float)) else format(value, "f")


def run(request):
    for name, view in request["views"].items():
        spark.read.format("paimon").options(**view["options"]).table(view["table"]).createOrReplaceTempView(name)
    return {"rows": [spell(row) for row in spark.sql(request["sql"]).collect()]}


with os.fdopen(3, "w") as replies:
    for line in sys.stdin:
        try:
            reply = run(json.loads(line))
        except Exception as error:
            reply = {"error": str(error)[:3000]}
        print(json.dumps(reply), file=replies, flush=True)
spark.stop()
