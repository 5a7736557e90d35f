export { FunctionLibrary, type LoadedFunction, userCallsOf } from './library.js';
