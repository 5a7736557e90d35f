export { FunctionLibrary, userCallsOf } from './library.js';
