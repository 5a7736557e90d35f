import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.flink.metrics.Counter;
import org.apache.flink.metrics.Metric;
import org.apache.flink.metrics.MetricConfig;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.metrics.reporter.MetricReporter;
import org.apache.flink.metrics.reporter.MetricReporterFactory;

/** Flink's own counts of records. They tell when a job that writes nothing has dealt with its input. */
public final class RecordCounts implements MetricReporter, MetricReporterFactory {
  private static final Map<Counter, String> OPERATORS = new ConcurrentHashMap<>();

  /** What each source has read, and what each other operator has taken. */
  static Map<String, Long> byOperator() {
    var counts = new HashMap<String, Long>();
    OPERATORS.forEach((counter, operator) -> counts.merge(operator, counter.getCount(), Long::sum));
    return counts;
  }

  @Override
  public void notifyOfAddedMetric(Metric metric, String name, MetricGroup group) {
    String operator = group.getAllVariables().get("<operator_name>");
    if (operator != null && name.equals(operator.startsWith("Source") ? "numRecordsOut" : "numRecordsIn"))
      OPERATORS.put((Counter) metric, operator);
  }

  @Override
  public void notifyOfRemovedMetric(Metric metric, String name, MetricGroup group) {
    OPERATORS.remove(metric);
  }

  @Override
  public MetricReporter createMetricReporter(Properties properties) {
    return this;
  }

  @Override
  public void open(MetricConfig config) {}

  @Override
  public void close() {}
}
