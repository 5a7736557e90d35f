export { defaultQueryLimits, QueryEngine, type QueryLimits } from './engine.js';
export { PageBuilder, type Pages } from './pages.js';
export { queryProcessBaseBytes } from './process/query-process.js';
