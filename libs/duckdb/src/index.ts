export * from './chunks.js';
export { DuckDb, threadsFor } from './database.js';
export { type HeldType, heldLiteral, heldType, widenHeld } from './held.js';
