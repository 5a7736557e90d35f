import { type DataType, present, Scratch } from '@millrace/model';
import { columnLayout } from './columns.js';
import { type Message, readMessage, writeMessage } from './message.js';

type Span = Record<'nodeStart' | 'nodeEnd' | 'bufferStart' | 'bufferEnd', number>;

const scratch = new Scratch();

/** Makes batches of the columns at the indexes `keep`, in that order. Buffers are copied as they are, still compressed. */
export function batchPruner(types: readonly DataType[], keep: readonly number[]): (batch: Uint8Array) => Uint8Array {
  let nodeEnd = 0;
  let bufferEnd = 0;
  const spans = types.map((type) => {
    const { nodeCount, bufferCount } = columnLayout(type);
    const starts = { nodeStart: nodeEnd, bufferStart: bufferEnd };
    nodeEnd += nodeCount * 2;
    bufferEnd += bufferCount * 2;
    return { ...starts, nodeEnd, bufferEnd };
  });
  const kept = keep.map((column) => present(spans[column], `column ${column} of a batch`));
  return (batch) => pruned(readMessage(batch, nodeEnd / 2, bufferEnd / 2), kept);
}

function pruned(source: Message, kept: readonly Span[]): Uint8Array {
  const nodes: number[] = [];
  const buffers: number[] = [];
  const body = scratch.take();
  for (const span of kept) {
    const start = source.buffers[span.bufferStart] as number;
    const part = source.body.subarray(start, source.buffers[span.bufferEnd]);
    for (let at = span.nodeStart; at < span.nodeEnd; at++) nodes.push(source.nodes[at] as number);
    for (let at = span.bufferStart; at < span.bufferEnd; at += 2) {
      buffers.push((source.buffers[at] as number) - start + body.length, source.buffers[at + 1] as number);
    }
    body.raw(part);
  }
  return writeMessage({ ...source, nodes, buffers, body: body.written() });
}
