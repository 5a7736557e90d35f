import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.HashMap;
import java.util.Map;
import org.apache.fluss.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.fluss.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;

/** The driver's end of driver.ts: one JSON command on each line of input, and one marked line in reply. */
final class Commands {
  interface Handler {
    Object handle(String op, JsonNode command) throws Exception;
  }

  /** Ends the process when its input ends, or a command fails. */
  static void serve(Handler handler) throws IOException {
    var json = new ObjectMapper();
    var input = new BufferedReader(new InputStreamReader(System.in));
    try {
      for (String line; (line = input.readLine()) != null; ) {
        JsonNode command = json.readTree(line);
        System.out.println("reply " + json.writeValueAsString(handler.handle(command.get("op").asText(), command)));
      }
    } catch (Throwable error) {
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
    Runtime.getRuntime().halt(0);
  }

  static Map<String, String> settings(JsonNode object) {
    var settings = new HashMap<String, String>();
    object.fields().forEachRemaining(field -> settings.put(field.getKey(), field.getValue().asText()));
    return settings;
  }
}
