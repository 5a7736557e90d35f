export { FunctionLibrary, userCallsOf } from './library.js';
export { functionProcessesMax } from './process/function-process.js';
export { defaultFunctionLimits, type FunctionLimits } from './process/protocol.js';
export { FunctionRunner, type Outcome } from './runner.js';
