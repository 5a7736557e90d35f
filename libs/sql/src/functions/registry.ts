import { arithmeticFunctions } from './arithmetic.js';
import { bitmapFunctions } from './bitmaps.js';
import { collectionFunctions } from './collections.js';
import type { FunctionDefinition } from './define.js';
import { encodingFunctions } from './encodings.js';
import { internalFunctions } from './internal.js';
import { jsonFunctions } from './json.js';
import { conditionalFunctions, logicFunctions } from './logic.js';
import { mathFunctions } from './math.js';
import { patternFunctions } from './patterns.js';
import { byName } from './signature.js';
import { textFunctions } from './text.js';
import { timeFunctions } from './time.js';
import { timeArithmeticFunctions } from './time-arithmetic.js';
import { timeWindowFunctions } from './time-windows.js';

/** Every scalar function, under the heading that the manual gives it. */
export const functionGroups: ReadonlyMap<string, readonly FunctionDefinition[]> = new Map([
  ['Logic and comparison', logicFunctions],
  ['Conditions', conditionalFunctions],
  ['Arithmetic', arithmeticFunctions],
  ['Mathematics', mathFunctions],
  ['Text', textFunctions],
  ['Patterns', patternFunctions],
  ['Hashes and encodings', encodingFunctions],
  ['Dates and times', [...timeFunctions, ...timeArithmeticFunctions, ...timeWindowFunctions]],
  ['Collections', collectionFunctions],
  ['JSON and VARIANT', jsonFunctions],
  ['Bitmaps', bitmapFunctions],
]);

const functions = byName([...functionGroups.values(), internalFunctions].flat());

/** By any of its names, in upper case. */
export function findFunction(name: string): FunctionDefinition | undefined {
  return functions.get(name);
}
