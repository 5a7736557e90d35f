import org.apache.flink.api.common.JobStatus;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.functions.ScalarFunction;
import org.apache.fluss.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;

/** Runs one Flink SQL job at a time, with the job manager and the task manager in this JVM. */
public final class FlinkDriver {
  private TableEnvironment tables;
  private JobClient job;

  public static final class LetterCount extends ScalarFunction {
    public Long eval(String text, String letter) {
      long count = 0;
      for (int at = text.indexOf(letter); at >= 0; at = text.indexOf(letter, at + 1)) count++;
      return count;
    }
  }

  public static void main(String[] args) throws Exception {
    Commands.serve(new FlinkDriver()::handle);
  }

  private Object handle(String op, JsonNode command) throws Exception {
    String sql = command.path("sql").asText();
    switch (op) {
      case "open" -> {
        var settings = Configuration.fromMap(Commands.settings(command.get("settings")));
        tables = TableEnvironment.create(EnvironmentSettings.newInstance().withConfiguration(settings).build());
      }
      case "execute" -> tables.executeSql(sql);
      case "start" -> {
        job = tables.executeSql(sql).getJobClient().orElseThrow();
        while (job.getJobStatus().get() != JobStatus.RUNNING) Thread.sleep(20);
      }
      case "explain" -> {
        String plans = tables.explainSql(sql);
        return plans.substring(plans.indexOf("== Optimized Execution Plan =="));
      }
      case "types" -> {
        return tables.sqlQuery(sql).getResolvedSchema().getColumnDataTypes().stream()
            .map(type -> type.getLogicalType().asSerializableString())
            .toList();
      }
      case "counts" -> {
        return RecordCounts.byOperator();
      }
      case "check" -> {
        // The cluster ends with its job, so the job's result is the one place that holds the cause.
        if (job.getJobExecutionResult().isDone()) job.getJobExecutionResult().get();
      }
      case "cancel" -> {
        job.cancel().get();
        job.getJobExecutionResult().exceptionally(cancelled -> null).get();
      }
      default -> throw new IllegalArgumentException(op);
    }
    return null;
  }
}
