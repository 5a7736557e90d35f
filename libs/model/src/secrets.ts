const hidden = '******';

/** Every part is bounded, so that no text makes a search slow. */
const secretName =
  '(?:secret|passw(?:or)?d|pwd|token|credentials?|jaas[._-]config|(?:access|api|account|private|secret)[._-]?key(?:[._-]?id)?)(?![a-z])';
const secretOption = new RegExp(secretName, 'i');
const urlCredentials = /:\/\/[^\s/'"]{1,2000}@/g;
const urlParameter = new RegExp(String.raw`([?&;][\w.-]{0,40}(?:${secretName}|sig(?:nature)?)=)[^\s&;'"\\]+`, 'gi');
const sqlOption = /'([\w.-]{1,200})'(\s{0,40}=\s{0,40})'[^']*(?:''[^']*){0,100}'/g;

/** Whether an option holds a secret, going by its name. `fields.<column>.…` names a column, which may be called anything. */
function isSecretOption(name: string): boolean {
  return !name.startsWith('fields.') && secretOption.test(name);
}

/** Hides the credentials of URLs, and the values of secret options as SQL writes them. */
export function withoutSecrets(text: string): string {
  return text
    .replace(urlCredentials, `://${hidden}@`)
    .replace(urlParameter, `$1${hidden}`)
    .replace(sqlOption, (whole, name: string, equals: string) =>
      isSecretOption(name) ? `'${name}'${equals}'${hidden}'` : whole,
    );
}

/** An option's value as it may be stored and shown. */
export function withoutSecretValue(name: string, value: string): string {
  return isSecretOption(name) ? hidden : withoutSecrets(value);
}
