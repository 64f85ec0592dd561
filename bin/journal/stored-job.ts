import { existsSync, realpathSync } from 'node:fs';
import type { Params } from '../../lib/contracts/job.js';
import type { Processor } from '../../lib/contracts/processor.js';
import { usageError } from '../../lib/support/errors.js';
import { isSecretName, MASK } from '../../lib/support/secrets.js';
import type { RunDetails } from '../../plugins/journal/index.js';

const MASKED_IN_TEXT = /:\*\*\*@|= ?\*\*\*/;

type Verb = 'retry' | 'resume';

export interface JobFlags {
  readonly param?: Record<string, unknown>;
  readonly file?: string;
}

/** Elsewhere, a relative path in the job would lead its rows to another database. */
export function checkFolder({ id, folder }: RunDetails, verb: Verb): void {
  if (!existsSync(folder) || realpathSync(folder) === realpathSync('.')) return;
  throw usageError(
    `Run ${id} began in ${folder}, where the relative paths of its job lead. ${verb === 'retry' ? 'Retry' : 'Resume'} ` +
      `it there, or name the job with --file to ${verb} it here.`,
  );
}

/** Makes the job of a run again, from its file and its params. */
export async function loadJobOf(run: RunDetails, { file, param }: JobFlags, verb: Verb): Promise<Processor> {
  const { loadJobFile } = await import('../shared/load-job-file.js');
  return loadJobFile(file ?? fileOf(run), paramsFor(run, verb, param));
}

function fileOf({ id, file }: RunDetails): string {
  if (file !== undefined) return file;
  throw usageError(
    `Run ${id} did not come from a job file. Name one with --file, or run it from code with retryOf: '${id}'. ` +
      'For a copy, write the failed rows out with --rejects and copy those.',
  );
}

function paramsFor({ id, params }: RunDetails, verb: Verb, given: Params = {}): Params {
  const missing = Object.keys(params).filter((name) => !Object.hasOwn(given, name) && isMasked(name, params[name]));
  if (missing.length === 0) return { ...params, ...given };
  const flags = missing.map((name) => `--param ${name}=…`).join(' ');
  throw usageError(`The journal keeps no secrets, so to ${verb} run ${id}, give these again: ${flags}`);
}

function isMasked(name: string, value: unknown): boolean {
  if (typeof value === 'string') return (value === MASK && isSecretName(name)) || MASKED_IN_TEXT.test(value);
  return typeof value === 'object' && value !== null && Object.entries(value).some((entry) => isMasked(...entry));
}
