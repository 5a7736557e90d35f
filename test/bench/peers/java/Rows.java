import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.IntBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.IntStream;
import org.apache.fluss.row.BinaryString;
import org.apache.fluss.row.InternalRow;
import org.apache.fluss.types.DataTypeRoot;
import org.apache.fluss.types.RowType;
import org.roaringbitmap.RoaringBitmap;

/** The cells and digests of data.ts. Every run checks this side's digest against that side's model. */
final class Rows {
  private static final BinaryString[] LABELS =
      IntStream.range(1000, 2000).mapToObj(n -> BinaryString.fromString("label-" + n)).toArray(BinaryString[]::new);
  private static final byte[][] BITMAPS = IntStream.range(0, 1 << 16).mapToObj(Rows::bitmap).toArray(byte[][]::new);

  private final DataTypeRoot[] types;
  private final int seqColumn;

  Rows(RowType type) {
    types = type.getChildren().stream().map(column -> column.getTypeRoot()).toArray(DataTypeRoot[]::new);
    seqColumn = type.getFieldIndex("seq");
  }

  static IntBuffer keys(String file) throws IOException {
    return ByteBuffer.wrap(Files.readAllBytes(Path.of(file))).order(ByteOrder.nativeOrder()).asIntBuffer();
  }

  Object cell(int key, int draw, int column) {
    if (column == 0) return types[0] == DataTypeRoot.STRING ? BinaryString.fromString("user-" + key) : (Object) key;
    if (column == seqColumn) return draw;
    int code = mix(draw * 128 + column) >>> 12;
    return switch (types[column]) {
      case INTEGER -> (Object) code;
      case BIGINT -> (Object) (long) code;
      case DOUBLE -> (Object) (code / 4.0);
      case STRING -> LABELS[code % 1000];
      default -> BITMAPS[code >>> 4];
    };
  }

  int digest(InternalRow row) {
    int digest = 0;
    for (int column = 0; column < types.length; column++) {
      digest = digest * 31 + (row.isNullAt(column) ? -1 : code(row, column));
    }
    return mix(digest);
  }

  private int code(InternalRow row, int column) {
    return switch (types[column]) {
      case INTEGER -> row.getInt(column);
      case BIGINT -> (int) row.getLong(column);
      case DOUBLE -> (int) (row.getDouble(column) * 4);
      case STRING -> labelCode(row.getString(column));
      default -> bitmapCode(row.getBytes(column));
    };
  }

  private static int labelCode(BinaryString label) {
    return label.byteAt(7) * 100 + label.byteAt(8) * 10 + label.byteAt(9) - 111 * '0';
  }

  private static int bitmapCode(byte[] bytes) {
    var bitmap = new RoaringBitmap();
    try {
      bitmap.deserialize(ByteBuffer.wrap(bytes));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    return bitmap.stream().sum();
  }

  private static byte[] bitmap(int index) {
    var bitmap = RoaringBitmap.bitmapOf(index << 4);
    var bytes = ByteBuffer.allocate(bitmap.serializedSizeInBytes());
    bitmap.serialize(bytes);
    return bytes.array();
  }

  private static int mix(int value) {
    int bits = (value ^ (value >>> 16)) * 0x85ebca6b;
    bits = (bits ^ (bits >>> 13)) * 0xc2b2ae35;
    return bits ^ (bits >>> 16);
  }
}
