export * from './byte-window.js';
export * from './concurrency.js';
export * from './retry.js';
export * from './waiting.js';
