import type { EngineName } from '@millrace/model';
import type { ColumnRoles } from '../column-roles.js';
import { ColumnEngine } from './column-engine.js';
import type { Engine } from './engine.js';
import { rowEngine } from './row-engines.js';

/** The rules of each engine that `mergeEngines` in @millrace/model lists. */
export const engines: Record<EngineName, (roles: ColumnRoles) => Engine> = {
  last_row: rowEngine,
  first_row: rowEngine,
  partial_update: (roles) => new ColumnEngine(roles),
  aggregation: (roles) => new ColumnEngine(roles),
};
