export { DuckDb, threadsFor } from './database.js';
export { type HeldType, heldLiteral, heldType } from './held.js';
