export { FunctionLibrary, userCallsOf } from './library.js';
export { functionProcessesMax } from './process/pool.js';
export { defaultFunctionLimits, type FunctionLimits } from './process/protocol.js';
export { outOfMemoryText, startWatchdog } from './process/watchdog.js';
export { FunctionRunner, type Outcome } from './runner.js';
