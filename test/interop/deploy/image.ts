import assert from 'node:assert/strict';
import { chmodSync, cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import dockerignore from '@balena/dockerignore';
import { DockerfileParser } from 'dockerfile-ast';
import { tempDir } from '../../support/index.js';
import { copyOfSources, installEnv, root, run } from './checkout.js';

export interface Image {
  /** Stands for `/`. */
  readonly directory: string;
  readonly env: Record<string, string>;
  workdir: string;
  user?: string;
  entrypoint?: string[];
  cmd?: string[];
}

/** Carries out a Dockerfile with a directory for each stage, and this machine's programs for its base images. */
export async function buildImage(dockerfile: string): Promise<Image> {
  const ignored = dockerignore().add(readFileSync(join(root, `${dockerfile}.dockerignore`), 'utf8'));
  const context = await copyOfSources((file) => !ignored.ignores(file));
  const env = await installEnv();
  const stages = new Map<string, Image>();
  const variables = { PATH: '/usr/local/bin' };
  const expand = (text) => text.replace(/\$\{?(\w+)\}?/g, (_, name) => variables[name] ?? assert.fail(`no ${name}`));
  let stage: Image;
  for (const instruction of DockerfileParser.parse(readFileSync(join(root, dockerfile), 'utf8')).getInstructions()) {
    const words = () => instruction.getArguments().map((argument) => expand(argument.getValue()));
    const pairs = () => Object.fromEntries(words().map((word) => word.split(/=(.*)/, 2)));
    const inStage = (path) => join(stage.directory, posix.resolve(stage.workdir, path));
    const steps = {
      ARG: () => Object.assign(variables, pairs()),
      FROM: () => {
        assert.match(words()[0], /^node:\d+-/);
        stage = { directory: tempDir(), env: {}, workdir: '/' };
        chmodSync(stage.directory, 0o755);
        stages.set(instruction.getBuildStage(), stage);
      },
      WORKDIR: () => {
        stage.workdir = posix.resolve(stage.workdir, words()[0]);
        mkdirSync(inStage('.'), { recursive: true });
      },
      COPY: () => {
        const from = instruction
          .getFlags()
          .find((flag) => flag.getName() === 'from')
          ?.getValue();
        const target = inStage(words().at(-1));
        for (const word of words().slice(0, -1)) {
          const source = join(from ? stages.get(from).directory : context, word);
          const copy = statSync(source).isDirectory() ? target : join(target, basename(source));
          cpSync(source, copy, { recursive: true, verbatimSymlinks: true });
        }
      },
      RUN: () => run('sh', ['-c', instruction.getArgumentsContent()], { cwd: inStage('.'), env }),
      ENV: () => Object.assign(stage.env, pairs()),
      USER: () => Object.assign(stage, { user: words()[0] }),
      EXPOSE: () => {},
      ENTRYPOINT: () => Object.assign(stage, { entrypoint: JSON.parse(instruction.getArgumentsContent()) }),
      CMD: () => Object.assign(stage, { cmd: JSON.parse(instruction.getArgumentsContent()) }),
    };
    await steps[instruction.getKeyword()]();
  }
  return stage;
}
