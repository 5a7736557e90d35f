// Loaded into every Node process of `npm test`. Most live for a second or two, and would spend a fifth of their CPU time
// on optimizing code that they are about to leave. With this budget, V8 optimizes only what stays hot.
require('node:v8').setFlagsFromString('--interrupt-budget=1000000');
