/** Gets every tool of the interop tests ready, so that `.ci/run` can do that while the other tests wait. */
import { tools } from '../support/tools.js';

for (const fetchTool of Object.values(tools)) await fetchTool();
