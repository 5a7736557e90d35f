export { Gateway } from './gateway.js';
export { refresherKind } from './refresher.js';
export { fullStatus } from './status.js';
