import { type Column, type DataType, isBinary, isText, type TableDefinition } from '@millrace/model';

/** Types of one class encode a value as the same key bytes. */
function keyClass(type: DataType): string {
  if (isText(type)) return 'text';
  if (isBinary(type)) return 'bytes';
  if (type.kind === 'TINYINT' || type.kind === 'SMALLINT') return 'INT';
  if (type.kind === 'FLOAT') return 'DOUBLE';
  return type.kind === 'DECIMAL' ? `DECIMAL ${type.scale}` : type.kind;
}

/** Types of one class hash a value alike. */
function hashClass(type: DataType): string {
  if (isText(type) || isBinary(type)) return keyClass(type);
  if (type.kind === 'DECIMAL') return `${keyClass(type)} ${type.precision > 18}`;
  if (type.kind === 'TIMESTAMP' || type.kind === 'TIMESTAMP_LTZ') return `${type.kind} ${type.precision > 3}`;
  return type.kind;
}

/** Types of one class spell a value alike in a partition. */
function textClass(type: DataType): string {
  if (type.kind === 'BIGINT') return 'INT';
  if (type.kind === 'FLOAT') return 'FLOAT';
  return 'precision' in type && type.kind !== 'DECIMAL' ? `${type.kind} ${type.precision}` : keyClass(type);
}

/** Whether every row keeps its partition, bucket and key when `column` widens to `type`. */
export function keepsKeys(table: TableDefinition, column: Column, type: DataType): boolean {
  const keeps = (classOf: (type: DataType) => string): boolean => classOf(column.type) === classOf(type);
  if (table.partitionKey.includes(column.id)) return keeps(textClass);
  if (table.settings.bucketKey.includes(column.id) && !keeps(hashClass)) return false;
  return !table.primaryKey.includes(column.id) || keeps(keyClass);
}
