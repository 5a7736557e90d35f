import type { Query, Syntax } from './ast.js';
import { Cursor } from './cursor.js';
import { expression, operand } from './expressions.js';
import { query } from './queries.js';

/** A cursor with the rules that the grammar recurses into, so that the files of the grammar import one way. */
export class Parser extends Cursor {
  expression(): Syntax {
    return expression(this);
  }

  expressions(): Syntax[] {
    return this.list(() => expression(this));
  }

  operand(): Syntax {
    return operand(this);
  }

  query(): Query {
    return query(this);
  }
}
