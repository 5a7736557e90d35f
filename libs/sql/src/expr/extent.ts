import type { DataType } from '@millrace/model';
import type { Expr } from '../plan.js';
import { childrenOf } from './tree.js';
import { partsOf } from './typing.js';

export interface Extent {
  /** A shared node counts at each use. */
  readonly nodes: number;
  readonly height: number;
}

const leaf: Extent = { nodes: 1, height: 1 };

/** Measures trees in time that follows their distinct nodes, however often those are shared. */
function measurer<Node extends object>(children: (node: Node) => readonly Node[]): (node: Node) => Extent {
  const known = new WeakMap<Node, Extent>();
  const measure = (node: Node): Extent => {
    const cached = known.get(node);
    if (cached) return cached;
    const parts = children(node).map(measure);
    if (parts.length === 0) return leaf;
    const extent = {
      nodes: parts.reduce((sum, part) => sum + part.nodes, 1),
      height: parts.reduce((max, part) => Math.max(max, part.height), 0) + 1,
    };
    known.set(node, extent);
    return extent;
  };
  return measure;
}

export const extentOf: (expr: Expr) => Extent = measurer(childrenOf);
export const extentOfType: (type: DataType) => Extent = measurer(partsOf);
