import { MillraceError, quoted, withoutSecretValue } from '@millrace/model';
import { STRING } from '@millrace/sql';
import { jobSettingNames, jobSettingValue, settingAdvice } from './job-settings.js';
import { overwriteModeSetting } from './overwrite.js';
import { defaultCatalog, type Session } from './session.js';
import { type Handlers, listResult, ok } from './statement.js';

const catalogKeyPrefix = 'catalog:';
export const jobNameSetting = 'pipeline.name';
export const keyTrustSetting = 'table.exec.sink.upsert-materialize';
/** The settings that change what a statement does. Others are kept, so that scripts for Flink run. */
const effectiveSettings = [
  'execution.runtime-mode',
  jobNameSetting,
  keyTrustSetting,
  overwriteModeSetting,
  ...jobSettingNames,
];

export function catalogNames(session: Session): string[] {
  const keys = [...session.temporary.keys()].filter((key) => key.startsWith(catalogKeyPrefix));
  return [...new Set([defaultCatalog, session.catalog, ...keys.map((key) => key.slice(catalogKeyPrefix.length))])];
}

type Kinds = 'create-catalog' | 'drop-catalog' | 'use-catalog' | 'use-database' | 'show-current' | 'set' | 'reset';

export const sessionHandlers: Handlers<Kinds> = {
  'create-catalog': ({ name }, { session, notices }) => {
    session.setTemporary(catalogKeyPrefix + name, '');
    notices.push(`${quoted(name)} is another name for Millrace's one catalog; its options are ignored`);
    return ok;
  },
  'drop-catalog': ({ name }, { session }) => {
    session.temporary.delete(catalogKeyPrefix + name);
    if (session.catalog === name) session.catalog = defaultCatalog;
    return ok;
  },
  'use-catalog': ({ name }, { session }) => {
    if (name.length > 1000) throw new MillraceError('INVALID_NAME', `the catalog name ${quoted(name)} is too long`);
    session.catalog = name;
    return ok;
  },
  'use-database': ({ name }, { session, cluster }) => {
    session.use(cluster.catalog.requireDatabase(name).name);
    return ok;
  },
  'show-current': ({ what }, { session }) => listResult(`current ${what} name`, [session[what]]),
  set: ({ setting }, { session, notices }) => {
    if (!setting)
      return { columns: ['key', 'value'].map((name) => ({ name, type: STRING })), pages: [[...session.settings]] };
    jobSettingValue(setting.name, setting.value);
    session.set(setting.name, withoutSecretValue(setting.name, setting.value));
    if (!effectiveSettings.includes(setting.name))
      notices.push(`the setting ${quoted(setting.name)} has no effect here${settingAdvice(setting.name)}`);
    return ok;
  },
  reset: ({ name }, { session }) => {
    session.reset(name);
    return ok;
  },
};
