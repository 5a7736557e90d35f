import { type DataType, formatType, nullable } from '@millrace/model';

/**
 * Whether Paimon's readers give the values that we give when a file's type has been widened. They have no cast from
 * one TIME to another, nor for the keys of a map, and they pad what they cast to a fixed length.
 */
export function paimonWidens(from: DataType, to: DataType): boolean {
  if (from.kind === 'ARRAY' && to.kind === 'ARRAY') return paimonWidens(from.element, to.element);
  if (from.kind === 'MAP' && to.kind === 'MAP')
    return formatType(from.key) === formatType(to.key) && paimonWidens(from.value, to.value);
  if (from.kind === 'ROW' && to.kind === 'ROW')
    return from.fields.every(({ type }, index) => paimonWidens(type, to.fields[index]?.type ?? type));
  return !['TIME', 'CHAR', 'BINARY'].includes(to.kind) || formatType(nullable(from)) === formatType(nullable(to));
}
