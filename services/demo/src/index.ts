export { demoDashboard } from './dashboard.js';
export { type RunningDemo, startDemo } from './demo.js';
export { demoFunctionsDir, scriptPath } from './scripts.js';
