import { test } from 'node:test';
import { tools } from '../../support/tools.js';
import { beside, testReader } from './cases.js';

test('pypaimon reads our tables', (t) =>
  testReader(
    t,
    tools.pypaimon().then((python) => [python, beside('read.py')]),
  ));
