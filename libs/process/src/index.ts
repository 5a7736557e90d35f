export { Child, type Exit } from './child.js';
export { parent, serveParent, settingsFromParent } from './parent.js';
export { ProcessPool } from './pool.js';
export { outOfMemoryText, outOfTimeText, reportDescriptor, startWatchdog } from './watchdog.js';
