// Reads Paimon tables with Paimon's Java API: Read WAREHOUSE READS_JSON. cases.ts describes the reads and their results.
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.*;
import org.apache.paimon.catalog.*;
import org.apache.paimon.data.*;
import org.apache.paimon.data.variant.Variant;
import org.apache.paimon.fs.Path;
import org.apache.paimon.predicate.PredicateBuilder;
import org.apache.paimon.shade.jackson2.com.fasterxml.jackson.databind.*;
import org.apache.paimon.table.Table;
import org.apache.paimon.table.source.*;
import org.apache.paimon.types.*;

public class Read {
  public static void main(String[] args) throws Exception {
    ObjectMapper json = new ObjectMapper();
    List<Object> results = new ArrayList<>();
    try (Catalog catalog = CatalogFactory.createCatalog(CatalogContext.create(new Path(args[0])))) {
      for (JsonNode request : json.readTree(args[1])) {
        try {
          results.add(read(catalog, request));
        } catch (Exception error) {
          StringWriter trace = new StringWriter();
          error.printStackTrace(new PrintWriter(trace));
          results.add(Map.of("error", trace.toString()));
        }
      }
    }
    System.out.write(json.writeValueAsBytes(results));
    System.out.flush();
  }

  static Object read(Catalog catalog, JsonNode request) throws Exception {
    Map<String, String> options = new HashMap<>();
    request.get("options").fields().forEachRemaining(option -> options.put(option.getKey(), option.getValue().asText()));
    Table table = catalog.getTable(Identifier.fromString(request.get("table").asText())).copy(options);
    ReadBuilder builder = table.newReadBuilder();
    if (request.has("equals")) {
      JsonNode value = request.get("equals").get(1);
      int field = table.rowType().getFieldIndex(request.get("equals").get(0).asText());
      Object literal = value.isTextual() ? BinaryString.fromString(value.asText()) : (Object) value.asInt();
      builder = builder.withFilter(new PredicateBuilder(table.rowType()).equal(field, literal));
    }
    List<Split> splits = builder.newScan().plan().splits();
    List<Object> rows = new ArrayList<>();
    builder.newRead().executeFilter().createReader(splits).forEachRemaining(row -> rows.add(spell(table.rowType(), row)));
    long buckets = splits.stream().map(split -> split instanceof DataSplit data ? data.bucket() : 0).distinct().count();
    return Map.of("rows", rows, "buckets", buckets);
  }

  static List<Object> items(DataType type, InternalArray array) {
    List<Object> items = new ArrayList<>();
    InternalArray.ElementGetter getter = InternalArray.createElementGetter(type);
    for (int index = 0; index < array.size(); index++) items.add(spell(type, getter.getElementOrNull(array, index)));
    return items;
  }

  static Object spell(DataType type, Object value) {
    if (value == null || value instanceof Boolean) return value;
    if (type instanceof ArrayType array) return items(array.getElementType(), (InternalArray) value);
    List<Object> parts = new ArrayList<>();
    if (type instanceof MapType map) {
      List<Object> keys = items(map.getKeyType(), ((InternalMap) value).keyArray());
      List<Object> values = items(map.getValueType(), ((InternalMap) value).valueArray());
      for (int index = 0; index < keys.size(); index++) parts.add(Arrays.asList(keys.get(index), values.get(index)));
      return parts;
    }
    if (type instanceof RowType row) {
      for (int index = 0; index < row.getFieldCount(); index++) {
        DataType field = row.getTypeAt(index);
        parts.add(spell(field, InternalRow.createFieldGetter(field, index).getFieldOrNull((InternalRow) value)));
      }
      return parts;
    }
    if (value instanceof Variant variant) return Map.of("json", variant.toJson());
    if (value instanceof Float || value instanceof Double) return Map.of("json", "" + ((Number) value).doubleValue());
    if (value instanceof Decimal decimal) return decimal.toBigDecimal().unscaledValue().toString();
    if (value instanceof Timestamp time) return "" + (time.getMillisecond() * 1_000_000 + time.getNanoOfMillisecond());
    return value instanceof byte[] bytes ? Base64.getEncoder().encodeToString(bytes) : value.toString();
  }
}
