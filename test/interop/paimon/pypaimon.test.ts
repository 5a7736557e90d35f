import { test } from 'node:test';
import { pythonWith } from '../../support/python.js';
import { beside, testReader } from './cases.js';

test('pypaimon reads our tables', (t) =>
  testReader(
    t,
    pythonWith('pypaimon==2.1.0').then((python) => [python, beside('read.py')]),
  ));
