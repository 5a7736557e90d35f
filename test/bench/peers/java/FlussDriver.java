import java.nio.IntBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.apache.fluss.client.Connection;
import org.apache.fluss.client.ConnectionFactory;
import org.apache.fluss.client.admin.Admin;
import org.apache.fluss.client.admin.OffsetSpec;
import org.apache.fluss.client.lookup.Lookup;
import org.apache.fluss.client.lookup.LookupResult;
import org.apache.fluss.client.table.Table;
import org.apache.fluss.client.table.writer.TableWriter;
import org.apache.fluss.config.Configuration;
import org.apache.fluss.metadata.AggFunctionType;
import org.apache.fluss.metadata.AggFunctions;
import org.apache.fluss.metadata.Schema;
import org.apache.fluss.metadata.TableDescriptor;
import org.apache.fluss.metadata.TablePath;
import org.apache.fluss.row.BinaryString;
import org.apache.fluss.row.GenericRow;
import org.apache.fluss.row.InternalRow;
import org.apache.fluss.row.TimestampNtz;
import org.apache.fluss.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.fluss.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.fluss.types.DataTypeParser;

/** The operations of store.ts, through Fluss's Java client. */
public final class FlussDriver {
  private static final int LOOKUPS_IN_FLIGHT_MAX = 16_384;
  private static final long WAIT_MS_MAX = 120_000;
  private static final long LEADER_MS_MAX = 20_000;

  /** One for each writer, since a connection's batches cannot mix sets of columns. */
  private final List<Connection> connections = new ArrayList<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final AtomicReference<Throwable> failure = new AtomicReference<>();
  private Configuration settings;
  private Admin admin;

  public static void main(String[] args) throws Exception {
    Commands.serve(new FlussDriver()::handle);
  }

  private Object handle(String op, JsonNode command) throws Exception {
    Object result =
        switch (op) {
          case "connect" -> connect(command);
          case "create" -> create(command);
          case "drop" -> admin.dropTable(path(command), false).get();
          case "count" -> admin.getTableStats(path(command)).get().getRowCount();
          case "write" -> write(command.get("writers"));
          case "load" -> load(table(0, command), Path.of(command.get("file").asText()));
          case "lookup" -> digest(command, table(0, command).getTableInfo().getPrimaryKeys().size());
          case "prefix" -> digest(command, 1);
          case "resolve" -> resolve(command);
          case "read" -> read(command);
          default -> throw new IllegalArgumentException(op);
        };
    if (failure.get() != null) throw new ExecutionException(failure.get());
    return result;
  }

  private Object connect(JsonNode command) throws Exception {
    settings = Configuration.fromMap(Commands.settings(command.get("settings")));
    admin = retrying(WAIT_MS_MAX, () -> connection(0).getAdmin());
    return null;
  }

  /** Returns once every bucket has a leader. */
  private Object create(JsonNode command) throws Exception {
    var schema = Schema.newBuilder();
    for (JsonNode column : command.get("columns")) {
      String name = column.get("name").asText();
      var type = DataTypeParser.parse(column.get("type").asText());
      if (!column.has("agg")) schema.column(name, type);
      else schema.column(name, type, AggFunctions.of(AggFunctionType.fromString(column.get("agg").asText())));
    }
    var key = new ArrayList<String>();
    command.get("key").forEach(name -> key.add(name.asText()));
    if (!key.isEmpty()) schema.primaryKey(key);
    if (command.has("autoIncrement")) schema.enableAutoIncrement(command.get("autoIncrement").asText());
    int buckets = command.get("buckets").asInt();
    var descriptor =
        TableDescriptor.builder()
            .schema(schema.build())
            .distributedBy(buckets, key.subList(0, Math.min(1, key.size())))
            .properties(Commands.settings(command.get("options")))
            .customProperties(Commands.settings(command.get("connectorOptions")))
            .build();
    var all = IntStream.range(0, buckets).boxed().toList();
    // On a busy machine a new table now and then gets no leaders at all, and then has to be made again.
    return retrying(WAIT_MS_MAX, () -> {
      admin.dropTable(path(command), true).get();
      admin.createTable(path(command), descriptor, false).get();
      retrying(LEADER_MS_MAX, () -> admin.listOffsets(path(command), all, new OffsetSpec.LatestSpec()).all().get());
      return null;
    });
  }

  private Object write(JsonNode writers) throws Exception {
    var tasks = new ArrayList<Callable<Object>>();
    for (JsonNode writer : writers) {
      Table table = table(tasks.size(), writer);
      tasks.add(() -> write(table, writer));
    }
    for (var task : threads.invokeAll(tasks)) task.get();
    return null;
  }

  private Object write(Table table, JsonNode command) throws Exception {
    var type = table.getTableInfo().getRowType();
    int[] columns = integers(command.get("columns"));
    TableWriter writer;
    Function<InternalRow, CompletableFuture<?>> send;
    if (table.getTableInfo().hasPrimaryKey()) {
      var upsert = table.newUpsert();
      var upserter = (columns.length < type.getFieldCount() ? upsert.partialUpdate(columns) : upsert).createWriter();
      writer = upserter;
      send = upserter::upsert;
    } else {
      var appender = table.newAppend().createWriter();
      writer = appender;
      send = appender::append;
    }
    var rows = new Rows(type);
    var row = new GenericRow(type.getFieldCount());
    IntBuffer keys = Rows.keys(command.get("keys").asText());
    for (int draw = command.get("first").asInt(), step = command.get("step").asInt(); draw < keys.limit(); draw += step) {
      for (int column : columns) row.setField(column, rows.cell(keys.get(draw), draw, column));
      send.apply(row).exceptionally(this::fail);
    }
    writer.flush();
    return null;
  }

  /** Writes a file of JSON lines, in which a time is a number of milliseconds. */
  private Object load(Table table, Path file) throws Exception {
    var fields = table.getTableInfo().getRowType().getFields();
    var upserter = table.getTableInfo().hasPrimaryKey() ? table.newUpsert().createWriter() : null;
    var appender = upserter == null ? table.newAppend().createWriter() : null;
    var json = new ObjectMapper();
    try (var lines = Files.newBufferedReader(file)) {
      for (String line; (line = lines.readLine()) != null; ) {
        JsonNode object = json.readTree(line);
        var row = new GenericRow(fields.size());
        for (int column = 0; column < fields.size(); column++) {
          JsonNode value = object.get(fields.get(column).getName());
          if (value == null) continue;
          row.setField(column, switch (fields.get(column).getType().getTypeRoot()) {
            case INTEGER -> (Object) value.asInt();
            case BIGINT -> (Object) value.asLong();
            case STRING -> BinaryString.fromString(value.asText());
            default -> TimestampNtz.fromMillis(value.asLong());
          });
        }
        (upserter == null ? appender.append(row) : upserter.upsert(row)).exceptionally(this::fail);
      }
    }
    (upserter == null ? appender : upserter).flush();
    return null;
  }

  private int digest(JsonNode command, int keyColumns) throws Exception {
    Table table = table(0, command);
    boolean isPrefix = keyColumns < table.getTableInfo().getPrimaryKeys().size();
    var rows = new Rows(table.getTableInfo().getRowType());
    var digest = new AtomicInteger();
    Lookup lookup = isPrefix ? table.newLookup().lookupBy("id") : table.newLookup();
    lookUp(lookup, rows, keyColumns, command, (key, found) -> {
      for (InternalRow row : found.getRowList()) digest.addAndGet(rows.digest(row));
    });
    return digest.get();
  }

  private long resolve(JsonNode command) throws Exception {
    Table table = table(0, command);
    int[] ids = new int[command.get("keyCount").asInt()];
    var rows = new Rows(table.getTableInfo().getRowType());
    lookUp(table.newLookup().enableInsertIfNotExists(), rows, 1, command, (key, found) -> {
      int id = found.getSingletonRow().getInt(1);
      if (ids[key] != 0 && ids[key] != id) throw new IllegalStateException("key " + key + " has two ids");
      ids[key] = id;
    });
    var distinct = new BitSet();
    Arrays.stream(ids).filter(id -> id != 0).forEach(distinct::set);
    return distinct.cardinality();
  }

  private void lookUp(Lookup lookup, Rows rows, int keyColumns, JsonNode command, BiConsumer<Integer, LookupResult> use)
      throws Exception {
    var lookuper = lookup.createLookuper();
    var window = new Semaphore(LOOKUPS_IN_FLIGHT_MAX);
    IntBuffer keys = Rows.keys(command.get("keys").asText());
    for (int draw = 0, step = command.path("step").asInt(1); draw < keys.limit(); draw += step) {
      int key = keys.get(draw);
      var row = new GenericRow(keyColumns);
      for (int column = 0; column < keyColumns; column++) row.setField(column, rows.cell(key, draw, column));
      window.acquire();
      lookuper.lookup(row).thenAccept(found -> use.accept(key, found)).whenComplete((done, error) -> {
        if (error != null) fail(error);
        window.release();
      });
    }
    window.acquire(LOOKUPS_IN_FLIGHT_MAX);
  }

  private int read(JsonNode command) throws Exception {
    Table table = table(0, command);
    int[] columns = integers(command.get("columns"));
    var rows = new Rows(table.getTableInfo().getRowType().project(columns));
    int digest = 0;
    try (var scanner = table.newScan().project(columns).createLogScanner()) {
      IntStream.range(0, table.getTableInfo().getNumBuckets()).forEach(scanner::subscribeFromBeginning);
      for (long left = command.get("count").asLong(); left > 0; ) {
        var records = scanner.poll(Duration.ofMillis(WAIT_MS_MAX));
        if (records.isEmpty()) throw new IllegalStateException(left + " rows are missing from the log");
        for (var record : records) digest += rows.digest(record.getRow());
        left -= records.count();
      }
    }
    return digest;
  }

  private Connection connection(int index) {
    while (connections.size() <= index) connections.add(ConnectionFactory.createConnection(settings));
    return connections.get(index);
  }

  private Table table(int connection, JsonNode command) {
    return connection(connection).getTable(path(command));
  }

  private <T> T fail(Throwable error) {
    failure.compareAndSet(null, error);
    return null;
  }

  private static TablePath path(JsonNode command) {
    return TablePath.of("fluss", command.get("name").asText());
  }

  private static int[] integers(JsonNode array) {
    return IntStream.range(0, array.size()).map(index -> array.get(index).asInt()).toArray();
  }

  /** Servers and buckets refuse requests while they start. */
  private static <T> T retrying(long limitMs, Callable<T> attempt) throws Exception {
    for (long deadline = System.currentTimeMillis() + limitMs; ; Thread.sleep(50)) {
      try {
        return attempt.call();
      } catch (Exception error) {
        if (System.currentTimeMillis() > deadline) throw error;
      }
    }
  }
}
