export { Gateway } from './gateway.js';
export { refresherKind } from './refresher.js';
