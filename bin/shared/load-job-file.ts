import { readdirSync, readFileSync } from 'node:fs';
import { undecorate } from '../../lib/contracts/decoration.js';
import { driverOf } from '../../lib/contracts/job-driver.js';
import type { Processor } from '../../lib/contracts/processor.js';
import { isTypeScript, loadJob, unusedParams } from '../../lib/loader/load-job.js';
import { say } from './output.js';

/** Loads a job, and warns if it counts on decorator metadata. Without that TypeORM throws, and NestJS injects nothing. */
export function loadJobFile(file: string, params?: Record<string, unknown>): Promise<Processor> {
  return loadJob(file, params).finally(() => {
    // That member comes from the package reflect-metadata.
    if (!isTypeScript(file) || !('getMetadata' in Reflect) || !asksForMetadata()) return;
    say(
      'Warning: Your tsconfig has "emitDecoratorMetadata", but TypeScript jobs are compiled by tsx, which emits none. ' +
        'Build the app and run the built job, as in "processor run dist/job.js". Or name each type in its decorator, ' +
        "as in @Column('text') and @Inject(UserService).",
    );
  });
}

export function warnOfUnusedParams(job: Processor): void {
  const { innermost } = undecorate(job);
  // A step may read what the context does not declare.
  const [doubt, fix] = driverOf(innermost)?.takeParams
    ? [', as far as the workflow declares', 'give it a default in the option "context" of the workflow']
    : ['', 'export a function that takes it'];
  for (const name of unusedParams.get(job) ?? []) {
    say(`Warning: Nothing takes the param "${name}"${doubt}. Check its spelling, or ${fix}.`);
  }
}

function asksForMetadata(): boolean {
  const configs = readdirSync('.').filter((name) => /^tsconfig.*\.json$/.test(name));
  return configs.some((name) => /^[^/\n]*"emitDecoratorMetadata"\s*:\s*true/m.test(readFileSync(name, 'utf8')));
}
