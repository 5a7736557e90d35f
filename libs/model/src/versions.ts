/** Compares major, minor and patch numbers; a pre-release suffix is ignored. */
export function versionAtLeast(version: string, least: string): boolean {
  const actual = version.split('.');
  for (const [index, part] of least.split('.').entries()) {
    const difference = Number.parseInt(actual[index] ?? '0', 10) - Number(part);
    if (difference !== 0) return difference > 0;
  }
  return true;
}
